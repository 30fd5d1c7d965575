/*
 * The NVRAM: memory that outlives the process, and a barrier that makes it outlive the power.
 *
 * A store to `bytes` survives a kill at once. It may reach the medium at any time and in any order,
 * a cache line at a time, and is certain to have done so only after `persist`.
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
    /* Null, or a cheaper way than memcpy to store a header and its payload in a row at `offset`. */
    void (*store)(struct nvram *nvram, size_t offset, const struct iovec parts[2]);
    /* Thread-safe; any alignment. `barrier` names the call site, for the power-cut model. */
    int (*persist)(struct nvram *nvram, size_t offset, size_t length_bytes, const char *barrier);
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
    bool is_volatile;  /* on tmpfs: it will not outlive a power cut */
};

/* Stores a header and its payload in a row, the cheapest way. */
void nvram_store(struct nvram *nvram, size_t offset, const struct iovec parts[2]);

struct nvram_options {
    bool read_only;
    uint64_t create_bytes; /* the size of a missing or empty file; 0 for the default */
    struct report report;
};

/*
 * Opens, locks and maps a file or a DAX device. A missing file is created, fully allocated and
 * durable; read-only, it gives -ENOENT with no report.
 */
int nvram_open(struct nvram **nvram, const char *path, const struct nvram_options *options);

#endif
