#include "benchmarks/flash/blocks.h"

#include <assert.h>
#include <string.h>

#include "base/memory.h"

void blocks_init(struct flash *flash, struct flash_geometry geometry)
{
    flash->geometry = geometry;
    flash->blocks = geometry.units + geometry.spare_blocks + 1;
    flash->wear = memory_zeroed(flash->blocks, sizeof *flash->wear);
    flash->homes = memory_zeroed(geometry.units, sizeof *flash->homes);
    flash->erased = memory_zeroed(flash->blocks, sizeof *flash->erased);
    for (uint32_t unit = 0; unit < geometry.units; unit++)
        flash->homes[unit] = unit;
    for (uint32_t block = geometry.units; block < flash->blocks; block++)
        flash->erased[flash->erased_count++] = block;
}

void blocks_release(struct flash *flash)
{
    free(flash->wear);
    free(flash->homes);
    free(flash->erased);
}

uint32_t *blocks_table(size_t count)
{
    return memset(memory_zeroed(count, sizeof(uint32_t)), 0xff, count * sizeof(uint32_t));
}

uint32_t blocks_take(struct flash *flash)
{
    uint32_t block = flash->erased[flash->erased_first];

    assert(flash->erased_count > 0);
    flash->erased_first = (flash->erased_first + 1) % flash->blocks;
    flash->erased_count--;
    return block;
}

void blocks_erase(struct flash *flash, uint32_t block)
{
    flash->erased[(flash->erased_first + flash->erased_count++) % flash->blocks] = block;
    flash->cost.erases++;
    if (++flash->wear[block] > flash->cost.most_erases)
        flash->cost.most_erases = flash->wear[block];
}

void blocks_copy(struct flash *flash, uint32_t pages)
{
    flash->cost.copies += pages;
    flash->cost.programs += pages;
}

void blocks_rehome(struct flash *flash, uint32_t unit, uint32_t block, uint32_t pages)
{
    blocks_copy(flash, flash->geometry.unit_pages - pages);
    blocks_erase(flash, flash->homes[unit]);
    flash->homes[unit] = block;
}
