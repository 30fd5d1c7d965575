/* A chain of clusters, as runs of consecutive ones. All zeros is an empty chain. */
#ifndef FATFTL_TESTS_SUPPORT_RUNS_H
#define FATFTL_TESTS_SUPPORT_RUNS_H

#include "base/memory.h"
#include "tests/support/layout.h"

struct run {
    uint32_t first;
    uint32_t count;
    uint32_t index; /* of `first` in the chain */
};

/* `count` is the number of fragments. */
struct runs {
    ARRAY_OF(struct run);
};

uint32_t runs_length(const struct runs *runs);

/* 0 if the chain is empty. */
uint32_t runs_first(const struct runs *runs);
uint32_t runs_last(const struct runs *runs);

void runs_push(struct runs *runs, uint32_t cluster);

/* Removes the last cluster and returns it. */
uint32_t runs_pop(struct runs *runs);

/* Where a byte of the chain is on the disk. Cuts `*length_bytes`, if given, to what follows it. */
uint64_t runs_locate(const struct runs *runs, const struct fat32_layout *layout, uint64_t offset,
                     size_t *length_bytes);

/* Reads any bytes within the chain. */
int runs_read(const struct runs *runs, const struct fat32_layout *layout, const struct disk *disk,
              void *buffer, size_t length_bytes, uint64_t offset);

#endif
