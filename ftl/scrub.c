#include "ftl/scrub.h"

#include "ftl/store/move.h"

#define PATH_BYTES 4096

static uint64_t count_unhashed(const struct hashes *hashes, const struct extents *used)
{
    uint32_t size = hashes->page_sectors;
    uint32_t sectors = used->keys;

    EXTENTS_ALL (pages, &hashes->covered)
        EXTENTS_EACH (run, used, pages.start * size, extent_end(pages) * size)
            sectors -= run.count;
    return sector_offset(sectors);
}

int scrub_read_all(struct engine *engine, const struct ftl_scrub_listener *listener,
                   struct ftl_scrub *scrub)
{
    struct health *health = &engine->store.health;
    uint32_t size = hashes_chunk_sectors(&health->hashes);
    struct extents used = {0};
    struct extent run;
    uint32_t done = 0;
    int error = 0;

    store_add_used(&engine->store, &used);
    for (uint32_t next = 0; !error && extents_next(&used, next, EXTENTS_END, &run);) {
        uint32_t start = round_down32(run.start, size);
        next = start + size;
        error = health_examine(health, start);
        EXTENTS_EACH (part, &used, start, next)
            done += part.count;
        if (listener && listener->progress)
            listener->progress(listener->context, sector_offset(done), sector_offset(used.keys));
    }
    scrub->read_bytes = sector_offset(done);
    scrub->unhashed_bytes = count_unhashed(&health->hashes, &used);
    extents_clear(&used);
    if (!error) {
        store_verify_stage(&engine->store);
        scrub_take_health(engine, listener, &scrub->health);
    }
    return error;
}

/* The damaged sectors of each file and directory, by node id. */
struct hits {
    ARRAY_OF(uint32_t);
};

/* Returns how many of them are in no file. Those past a file's end are nobody's data. */
static uint32_t add_hits(const struct fs_tree *tree, struct extent damaged, struct hits *hits)
{
    struct fs_span span = {.count = damaged.count};
    uint32_t others = 0;

    for (uint32_t sector = damaged.start; sector < extent_end(damaged); sector += span.count) {
        if (tree)
            span = fs_tree_span(tree, sector, extent_end(damaged));
        if (!span.node) {
            others += span.count;
            continue;
        }
        uint64_t end =
            fs_is_file(span.node) ? divide_up(span.node->size_bytes, SECTOR_BYTES) : UINT32_MAX;
        while (hits->count <= span.node->id)
            ARRAY_PUSH(hits, 0);
        if (end > span.node_sector)
            hits->items[span.node->id] += (uint32_t)min64(span.count, end - span.node_sector);
    }
    return others;
}

static void name_file(const struct fs_tree *tree, uint32_t id, uint32_t sectors,
                      const struct ftl_scrub_listener *listener, struct ftl_health *health)
{
    char path[PATH_BYTES];

    if (health->damaged_files < FTL_MAX_NAMED_FILES)
        fs_tree_path(tree, fs_tree_node(tree, id), health->named_files[health->damaged_files],
                     FTL_NAME_BYTES);
    health->damaged_files++;
    health->lost_sectors += sectors;
    if (!listener || !listener->file_is_damaged)
        return;
    fs_tree_path(tree, fs_tree_node(tree, id), path, sizeof path);
    listener->file_is_damaged(listener->context, path, sector_offset(sectors));
}

void scrub_take_health(struct engine *engine, const struct ftl_scrub_listener *listener,
                       struct ftl_health *health)
{
    struct faults *faults = &engine->store.health.faults;
    struct extents damaged = {0};
    struct hits hits = {0};
    uint64_t counts[FAULT_COUNTS];

    faults_get_counts(faults, counts);
    space_retire(&engine->placer.space);
    *health = (struct ftl_health){
        .read_errors = counts[COUNT_READ_ERRORS],
        .write_errors = counts[COUNT_WRITE_ERRORS],
        .hash_errors = counts[COUNT_HASH_ERRORS],
        .nvram_errors = counts[COUNT_NVRAM_ERRORS],
        .view_is_stale = faults_overlap(faults, FAULT_STUCK, 0, EXTENTS_END),
    };
    for (uint32_t at = 0, size = engine->placer.layout->unit_sectors;
         engine->placer.space.retired_segments > 0 && at < engine->placer.layout->end; at += size)
        health->retired_units += space_is_retired(&engine->placer.space, at, size);
    store_find_damaged(&engine->store, &damaged);
    EXTENTS_ALL (run, &damaged)
        health->lost_in_no_file += add_hits(engine->watch.tree, run, &hits);
    health->lost_sectors = health->lost_in_no_file;
    for (uint32_t id = 0; id < hits.count; id++)
        if (hits.items[id] > 0)
            name_file(engine->watch.tree, id, hits.items[id], listener, health);
    ARRAY_FREE(&hits);
    extents_clear(&damaged);
}
