/*
 * Models of the translation layer inside a card. They hold no data, only where each page lies.
 *
 * A model starts as a used card: every page holds something, so that each unit written costs an
 * erase from the first one on. It is never told what the host no longer needs.
 */
#ifndef FATFTL_BENCHMARKS_FLASH_FLASH_H
#define FATFTL_BENCHMARKS_FLASH_FLASH_H

#include <stdint.h>

enum flash_kind {
    FLASH_BAST,  /* block-mapped; a log block serves one unit (Kim et al., 2002) */
    FLASH_FAST,  /* block-mapped; one sequential log block, the others shared (Lee et al., 2007) */
    FLASH_PAGED, /* page-mapped, with greedy collection */
    FLASH_KINDS,
};

enum flash_cell {
    FLASH_SLC,
    FLASH_MLC,
    FLASH_TLC,
    FLASH_CELLS
};

struct flash_geometry {
    uint32_t units;
    uint32_t unit_pages;
    uint32_t spare_blocks; /* log blocks, at least 1 for BAST and 2 for FAST; 3 for FLASH_PAGED */
};

struct flash_cost {
    uint64_t erases;
    uint64_t programs; /* copies included */
    uint64_t copies;
    uint64_t most_erases; /* of one block; erased blocks are reused in turn, with no levelling */
};

struct flash;

struct flash *flash_new(enum flash_kind kind, struct flash_geometry geometry);
void flash_free(struct flash *flash);

/* The pages must lie within the card. */
void flash_write(struct flash *flash, uint32_t first_page, uint32_t pages);

struct flash_cost flash_cost(const struct flash *flash);

/* The erases of the most worn block over the mean; 0 before the first erase. */
double flash_spread(const struct flash *flash);

/* One operation at a time, with the timings of Table 1 in Wang, Zhou and Xie's MTD array paper. */
double flash_seconds(struct flash_cost cost, enum flash_cell cell);

#endif
