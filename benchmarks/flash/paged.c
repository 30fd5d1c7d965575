/*
 * A page-mapped card. Writes fill one block at a time, wherever they are aimed. When erased blocks
 * run short, the block with the fewest live pages is erased, and those pages go to a block of their
 * own, so that what is long-lived gathers.
 */
#include <assert.h>

#include "base/memory.h"
#include "benchmarks/flash/blocks.h"

struct frontier {
    uint32_t block; /* FLASH_NONE if none is open */
    uint32_t pages;
};

struct paged {
    struct flash flash;
    struct frontier written;
    struct frontier copied;
    uint32_t *places;    /* by page: its physical page */
    uint32_t *occupants; /* by physical page: the page that was last put there */
    uint32_t *dead;      /* by block: its pages that have been superseded */
    uint32_t last_victim;
};

static void append(struct paged *paged, struct frontier *frontier, uint32_t page)
{
    uint32_t unit_pages = paged->flash.geometry.unit_pages;

    if (frontier->block == FLASH_NONE)
        *frontier = (struct frontier){.block = blocks_take(&paged->flash)};
    paged->places[page] = frontier->block * unit_pages + frontier->pages;
    paged->occupants[paged->places[page]] = page;
    if (++frontier->pages == unit_pages)
        frontier->block = FLASH_NONE;
}

/* The search goes round from the last victim, so that blocks that tie take turns. */
static uint32_t choose_victim(const struct paged *paged)
{
    uint32_t block = paged->last_victim;
    uint32_t victim = FLASH_NONE;
    uint32_t most_dead = 0;

    for (uint32_t i = 0; i < paged->flash.blocks && most_dead < paged->flash.geometry.unit_pages;
         i++) {
        if (++block == paged->flash.blocks)
            block = 0;
        if (paged->dead[block] > most_dead && block != paged->copied.block) {
            victim = block;
            most_dead = paged->dead[block];
        }
    }
    assert(victim != FLASH_NONE);
    return victim;
}

static void collect(struct paged *paged)
{
    uint32_t unit_pages = paged->flash.geometry.unit_pages;
    uint32_t victim = choose_victim(paged);

    for (uint32_t place = victim * unit_pages; place < (victim + 1) * unit_pages; place++) {
        if (paged->places[paged->occupants[place]] == place) {
            append(paged, &paged->copied, paged->occupants[place]);
            blocks_copy(&paged->flash, 1);
        }
    }
    paged->dead[victim] = 0;
    paged->last_victim = victim;
    blocks_erase(&paged->flash, victim);
}

static void paged_write(struct flash *flash, uint32_t unit, uint32_t page_in_unit)
{
    struct paged *paged = (struct paged *)flash;
    uint32_t page = unit * flash->geometry.unit_pages + page_in_unit;

    /* One erased block is always left for the copies. */
    while (paged->written.block == FLASH_NONE && flash->erased_count < 2)
        collect(paged);
    paged->dead[paged->places[page] / flash->geometry.unit_pages]++;
    append(paged, &paged->written, page);
}

static void paged_release(struct flash *flash)
{
    struct paged *paged = (struct paged *)flash;

    free(paged->places);
    free(paged->occupants);
    free(paged->dead);
}

struct flash *paged_new(struct flash_geometry geometry)
{
    struct paged *paged = memory_zeroed(1, sizeof *paged);
    uint32_t pages = geometry.units * geometry.unit_pages;

    assert(geometry.spare_blocks >= 3);
    paged->flash = (struct flash){.write = paged_write, .release = paged_release};
    blocks_init(&paged->flash, geometry);
    paged->written.block = paged->copied.block = FLASH_NONE;
    paged->places = blocks_table(pages);
    paged->occupants =
        memory_zeroed((size_t)paged->flash.blocks * geometry.unit_pages, sizeof *paged->occupants);
    paged->dead = memory_zeroed(paged->flash.blocks, sizeof *paged->dead);
    for (uint32_t page = 0; page < pages; page++)
        paged->places[page] = paged->occupants[page] = page;
    /* On a used card the spares too need erasing. */
    while (paged->flash.erased_count > 1)
        paged->dead[blocks_take(&paged->flash)] = geometry.unit_pages;
    return &paged->flash;
}
