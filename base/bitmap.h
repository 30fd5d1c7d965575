/* A bitmap in chunks. A chunk that is all clear or all set takes no memory beyond its count. */
#ifndef FATFTL_BASE_BITMAP_H
#define FATFTL_BASE_BITMAP_H

#include <stdbool.h>
#include <stdint.h>

struct bitmap {
    uint32_t chunk_bits;
    uint32_t chunk_count;
    uint32_t *set_bits; /* of each chunk */
    uint64_t **words;   /* of each chunk that is partly set */
};

void bitmap_init(struct bitmap *bitmap, uint32_t chunk_count, uint32_t chunk_bits);
void bitmap_free(struct bitmap *bitmap);
void bitmap_fill(struct bitmap *bitmap, uint32_t start, uint32_t count, bool value);

/* The first bit in [from, end) that equals `value`, or `end`. */
uint32_t bitmap_find(const struct bitmap *bitmap, uint32_t from, uint32_t end, bool value);

#endif
