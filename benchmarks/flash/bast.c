/*
 * BAST. Writes to a unit are appended to a log block of its own, which is merged when it is full or
 * the least recently used. One that holds the unit's first pages in order becomes the data block,
 * for one erase; any other costs a copy of the unit and two.
 */
#include <assert.h>
#include <stdbool.h>

#include "base/memory.h"
#include "benchmarks/flash/blocks.h"

struct log {
    uint32_t unit;
    uint32_t block;
    uint32_t pages; /* 0 if it is not in use */
    bool is_in_order;
    uint64_t last_use; /* 0 if it is not in use */
};

struct bast {
    struct flash flash;
    struct log *logs;
    uint64_t writes;
};

static void merge(struct flash *flash, struct log *log)
{
    if (log->is_in_order) {
        blocks_rehome(flash, log->unit, log->block, log->pages);
    } else {
        blocks_rehome(flash, log->unit, blocks_take(flash), 0);
        blocks_erase(flash, log->block);
    }
    *log = (struct log){0};
}

static struct log *log_for(struct bast *bast, uint32_t unit)
{
    struct log *oldest = bast->logs;

    for (struct log *log = bast->logs; log < bast->logs + bast->flash.geometry.spare_blocks;
         log++) {
        if (log->pages > 0 && log->unit == unit)
            return log;
        if (log->last_use < oldest->last_use)
            oldest = log;
    }
    if (oldest->pages > 0)
        merge(&bast->flash, oldest);
    *oldest = (struct log){.unit = unit, .block = blocks_take(&bast->flash), .is_in_order = true};
    return oldest;
}

static void bast_write(struct flash *flash, uint32_t unit, uint32_t page_in_unit)
{
    struct bast *bast = (struct bast *)flash;
    struct log *log = log_for(bast, unit);

    log->is_in_order &= page_in_unit == log->pages;
    log->last_use = ++bast->writes;
    if (++log->pages == flash->geometry.unit_pages)
        merge(flash, log);
}

static void bast_release(struct flash *flash)
{
    free(((struct bast *)flash)->logs);
}

struct flash *bast_new(struct flash_geometry geometry)
{
    struct bast *bast = memory_zeroed(1, sizeof *bast);

    assert(geometry.spare_blocks >= 1);
    bast->flash = (struct flash){.write = bast_write, .release = bast_release};
    blocks_init(&bast->flash, geometry);
    bast->logs = memory_zeroed(geometry.spare_blocks, sizeof *bast->logs);
    return &bast->flash;
}
