/*
 * The NVRAM: memory that outlives the process, and a barrier that makes it outlive the power.
 *
 * A store to `bytes` survives a kill at once. It may reach the medium at any time and in any order,
 * a cache line at a time, and is certain to have done so only after `persist`.
 *
 * `bytes` can always be touched. A page whose medium has died reads as zeros, and the NVRAM has
 * then failed: `persist` and nvram_check give -EIO from then on, and the other pages stay readable.
 */
#ifndef FATFTL_NVRAM_NVRAM_H
#define FATFTL_NVRAM_NVRAM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

#include "base/report.h"

#define NVRAM_MIN_BYTES (UINT64_C(2) << 20)
#define NVRAM_DEFAULT_BYTES (UINT64_C(64) << 20)

struct nvram;

struct nvram_ops {
    /* Null, or tries a cheaper way than memcpy for nvram_store, and returns whether it did. */
    bool (*store)(struct nvram *nvram, size_t offset, const struct iovec parts[2]);
    /* Thread-safe; any alignment. `barrier` names the call site, for the power-cut model. */
    int (*persist)(struct nvram *nvram, size_t offset, size_t length_bytes, const char *barrier);
    /* Null, or see nvram_check. */
    int (*check)(struct nvram *nvram);
    /*
     * Keeps a durable copy of the content, says where, and leaves a zeroed NVRAM of a usable size.
     * `bytes` and `size_bytes` may change.
     */
    int (*set_aside)(struct nvram *nvram);
    /* With `undo`, also removes the file if opening created it. */
    void (*close)(struct nvram *nvram, bool undo);
};

struct nvram {
    const struct nvram_ops *ops;
    const char *name; /* for messages */
    uint8_t *bytes;
    size_t size_bytes; /* of an existing file, whatever it is: it may have been truncated */
    bool is_volatile;  /* in memory: it will not outlive a power cut */
};

/* Stores a header and its payload in a row, the cheapest way. */
void nvram_store(struct nvram *nvram, size_t offset, const struct iovec parts[2]);

/* -EIO if a store so far may not survive a kill. Thread-safe, and does no I/O. */
int nvram_check(struct nvram *nvram);

struct nvram_options {
    bool read_only;
    /*
     * Opens the file as `read_only` does, and gives a volatile copy of it: stores, `persist` and
     * `set_aside` work and never reach the file. The copy of a missing or empty file is blank.
     */
    bool copy_on_write;
    uint64_t create_bytes; /* the size of a missing or empty file; 0 for the default */
    struct report report;
};

/*
 * Opens, locks and maps a file or a DAX device. A missing file is created, fully allocated and
 * durable; read-only, it gives -ENOENT with no report.
 */
int nvram_open(struct nvram **nvram, const char *path, const struct nvram_options *options);

/*
 * Likewise, the effective user's NVRAM in shared memory for the card with that identity. It is
 * volatile, and `persist` costs nothing. Only a file that is this user's alone is accepted. Unless
 * it was only read, `close` with `undo` removes it, whether or not this call created it.
 */
int nvram_open_shared(struct nvram **nvram, uint64_t card_identity,
                      const struct nvram_options *options);

/* A blank one of `options->create_bytes`, however few, which ends with the process. */
int nvram_open_memory(struct nvram **nvram, const struct nvram_options *options);

#endif
