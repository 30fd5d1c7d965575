#include "benchmarks/flash/flash.h"

#include <assert.h>
#include <stdlib.h>

#include "benchmarks/flash/blocks.h"

struct flash *flash_new(enum flash_kind kind, struct flash_geometry geometry)
{
    static struct flash *(*const makers[FLASH_KINDS])(struct flash_geometry) = {
        [FLASH_BAST] = bast_new, [FLASH_FAST] = fast_new, [FLASH_PAGED] = paged_new};

    return makers[kind](geometry);
}

void flash_free(struct flash *flash)
{
    flash->release(flash);
    blocks_release(flash);
    free(flash);
}

void flash_write(struct flash *flash, uint32_t first_page, uint32_t pages)
{
    uint32_t unit = first_page / flash->geometry.unit_pages;
    uint32_t page_in_unit = first_page % flash->geometry.unit_pages;

    flash->cost.programs += pages;
    for (; pages > 0; pages--) {
        assert(unit < flash->geometry.units);
        flash->write(flash, unit, page_in_unit);
        if (++page_in_unit == flash->geometry.unit_pages) {
            page_in_unit = 0;
            unit++;
        }
    }
}

struct flash_cost flash_cost(const struct flash *flash)
{
    return flash->cost;
}

double flash_spread(const struct flash *flash)
{
    if (flash->cost.erases == 0)
        return 0;
    return (double)flash->cost.most_erases * flash->blocks / (double)flash->cost.erases;
}

double flash_seconds(struct flash_cost cost, enum flash_cell cell)
{
    static const struct {
        uint64_t read, program, erase;
    } microseconds[FLASH_CELLS] = {
        [FLASH_SLC] = {25, 200, 1500},
        [FLASH_MLC] = {25, 600, 2000},
        [FLASH_TLC] = {75, 1300, 4000},
    };
    uint64_t total = cost.copies * microseconds[cell].read +
                     cost.programs * microseconds[cell].program +
                     cost.erases * microseconds[cell].erase;

    return (double)total / 1e6;
}
