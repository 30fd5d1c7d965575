/* A libnbd client of the server called "volume", with a byte array of what it must read. */
#ifndef FATFTL_TESTS_NBD_MODEL_H
#define FATFTL_TESTS_NBD_MODEL_H

#include <libnbd.h>

#include "tests/nbd/server.h"

struct model {
    struct nbd_handle *nbd;
    struct prng prng;
    uint64_t start; /* it keeps to `size_bytes` from here; all offsets are relative to it */
    size_t size_bytes;
    uint8_t *expected;
    uint8_t *buffer; /* as large, and laid out alike */
};

/* Expects zeros at first. */
struct model model_new(uint64_t seed, uint64_t start, size_t size_bytes);
void model_free(struct model *model);

void model_connect(struct model *model);
void model_disconnect(struct model *model);

/*
 * These return 0 or the errno that the server sent, and may be called from any thread. A change
 * that fails leaves what it meant to write in `buffer`, for model_settle.
 */
int model_write(struct model *model, size_t length_bytes, size_t offset, uint32_t flags);
int model_write_noise(struct model *model, size_t length_bytes, size_t offset);

/* A write, a small edit, a zero or a trim, of any size and alignment. */
int model_change(struct model *model);

/* 0 if the range reads as expected, the errno if it cannot be read, -1 if it is wrong. */
int model_compare(struct model *model, size_t length_bytes, size_t offset);

void model_verify(struct model *model);

/* After a change that was not acknowledged: accepts, byte for byte, the old or the new content. */
void model_settle(struct model *model, size_t length_bytes, size_t offset);

/* Ends the server with `end`, starts it again, and verifies everything. */
void model_restart(struct model *model, struct server *server, void (*end)(struct server *));

#endif
