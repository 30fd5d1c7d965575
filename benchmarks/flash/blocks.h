/* What the models share: the physical blocks, their wear, and the queue of erased ones. */
#ifndef FATFTL_BENCHMARKS_FLASH_BLOCKS_H
#define FATFTL_BENCHMARKS_FLASH_BLOCKS_H

#include <stddef.h>

#include "benchmarks/flash/flash.h"

#define FLASH_NONE UINT32_MAX

/* The first member of each model. */
struct flash {
    void (*write)(struct flash *flash, uint32_t unit, uint32_t page_in_unit);
    void (*release)(struct flash *flash);
    struct flash_geometry geometry;
    struct flash_cost cost;
    uint32_t blocks;
    uint32_t *wear;   /* by block */
    uint32_t *homes;  /* by unit: its data block, in a block-mapped model */
    uint32_t *erased; /* a ring of `blocks` places */
    uint32_t erased_first;
    uint32_t erased_count;
};

/* Unit n starts in block n. Beyond the spares there is one more block, for a merge to copy into. */
void blocks_init(struct flash *flash, struct flash_geometry geometry);
void blocks_release(struct flash *flash);

/* An array to free(), full of FLASH_NONE. */
uint32_t *blocks_table(size_t count);

uint32_t blocks_take(struct flash *flash);
void blocks_erase(struct flash *flash, uint32_t block);
void blocks_copy(struct flash *flash, uint32_t pages);

/* Completes `block`, which holds the unit's first `pages` in order, and makes it the unit's home.
 */
void blocks_rehome(struct flash *flash, uint32_t unit, uint32_t block, uint32_t pages);

struct flash *bast_new(struct flash_geometry geometry);
struct flash *fast_new(struct flash_geometry geometry);
struct flash *paged_new(struct flash_geometry geometry);

#endif
