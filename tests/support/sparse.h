/* Bytes in memory that take no room until they are written. Out of range, a request aborts. */
#ifndef FATFTL_TESTS_SUPPORT_SPARSE_H
#define FATFTL_TESTS_SUPPORT_SPARSE_H

#include <stdbool.h>

#include "tests/support/disk.h"

struct sparse {
    uint64_t size_bytes;
    struct sparse_chunk **chunks;
};

void sparse_init(struct sparse *sparse, uint64_t size_bytes);
void sparse_free(struct sparse *sparse);

/* Initialises `copy`. The two share memory until one is written, so a snapshot is cheap. */
void sparse_clone(struct sparse *copy, const struct sparse *sparse);

void sparse_read(const struct sparse *sparse, void *buffer, size_t length_bytes, uint64_t offset);
void sparse_write(struct sparse *sparse, const void *buffer, size_t length_bytes, uint64_t offset);
void sparse_zero(struct sparse *sparse, uint64_t length_bytes, uint64_t offset);
bool sparse_equal(const struct sparse *a, const struct sparse *b);

/* Initialises `sparse` from a file. */
int sparse_load(struct sparse *sparse, const char *path);

/* A plain disk, on which TRIM zeroes. */
struct disk sparse_disk(struct sparse *sparse);

#endif
