/*
 * FAST. A write to a unit's first page claims the one sequential log block, which becomes the data
 * block when it is full, is claimed again, or its unit is written out of order. All other writes
 * share a ring of log blocks. Reusing the oldest of those costs a merge of every unit that still
 * has a live page in it.
 */
#include <assert.h>
#include <string.h>

#include "base/memory.h"
#include "benchmarks/flash/blocks.h"

struct fast {
    struct flash flash;
    uint32_t sequential_unit; /* FLASH_NONE if the sequential block is not in use */
    uint32_t sequential_block;
    uint32_t sequential_pages;
    uint32_t ring_slots;
    uint32_t next_slot;
    uint32_t *ring_blocks; /* FLASH_NONE until first used */
    uint32_t *slot_pages;  /* by slot: the page that was last put there */
    uint32_t *page_slots;  /* by page: the slot of its live copy, or FLASH_NONE */
};

static void rehome(struct fast *fast, uint32_t unit, uint32_t block, uint32_t pages)
{
    size_t unit_pages = fast->flash.geometry.unit_pages;

    blocks_rehome(&fast->flash, unit, block, pages);
    memset(&fast->page_slots[unit * unit_pages], 0xff, unit_pages * sizeof *fast->page_slots);
}

static void merge_sequential(struct fast *fast)
{
    if (fast->sequential_unit != FLASH_NONE)
        rehome(fast, fast->sequential_unit, fast->sequential_block, fast->sequential_pages);
    fast->sequential_unit = FLASH_NONE;
}

static void merge_unit(struct fast *fast, uint32_t unit)
{
    if (unit == fast->sequential_unit)
        merge_sequential(fast);
    else
        rehome(fast, unit, blocks_take(&fast->flash), 0);
}

static void renew_ring_block(struct fast *fast)
{
    uint32_t unit_pages = fast->flash.geometry.unit_pages;
    uint32_t *block = &fast->ring_blocks[fast->next_slot / unit_pages];

    if (*block != FLASH_NONE) {
        for (uint32_t slot = fast->next_slot; slot < fast->next_slot + unit_pages; slot++)
            if (fast->page_slots[fast->slot_pages[slot]] == slot)
                merge_unit(fast, fast->slot_pages[slot] / unit_pages);
        blocks_erase(&fast->flash, *block);
    }
    *block = blocks_take(&fast->flash);
}

static void write_shared(struct fast *fast, uint32_t page)
{
    fast->page_slots[page] = FLASH_NONE;
    if (fast->next_slot % fast->flash.geometry.unit_pages == 0)
        renew_ring_block(fast);
    fast->slot_pages[fast->next_slot] = page;
    fast->page_slots[page] = fast->next_slot;
    fast->next_slot = (fast->next_slot + 1) % fast->ring_slots;
}

static void fast_write(struct flash *flash, uint32_t unit, uint32_t page_in_unit)
{
    struct fast *fast = (struct fast *)flash;
    uint32_t page = unit * flash->geometry.unit_pages + page_in_unit;

    if (page_in_unit == 0) {
        merge_sequential(fast);
        fast->sequential_unit = unit;
        fast->sequential_block = blocks_take(flash);
        fast->sequential_pages = 0;
    } else if (unit == fast->sequential_unit && page_in_unit != fast->sequential_pages) {
        merge_sequential(fast);
    }

    if (unit != fast->sequential_unit) {
        write_shared(fast, page);
        return;
    }
    fast->page_slots[page] = FLASH_NONE;
    if (++fast->sequential_pages == flash->geometry.unit_pages)
        merge_sequential(fast);
}

static void fast_release(struct flash *flash)
{
    struct fast *fast = (struct fast *)flash;

    free(fast->ring_blocks);
    free(fast->slot_pages);
    free(fast->page_slots);
}

struct flash *fast_new(struct flash_geometry geometry)
{
    struct fast *fast = memory_zeroed(1, sizeof *fast);

    assert(geometry.spare_blocks >= 2);
    fast->flash = (struct flash){.write = fast_write, .release = fast_release};
    blocks_init(&fast->flash, geometry);
    fast->sequential_unit = FLASH_NONE;
    fast->ring_slots = (geometry.spare_blocks - 1) * geometry.unit_pages;
    fast->ring_blocks = blocks_table(geometry.spare_blocks - 1);
    fast->slot_pages = blocks_table(fast->ring_slots);
    fast->page_slots = blocks_table((size_t)geometry.units * geometry.unit_pages);
    return &fast->flash;
}
