#include "ftl/place/renewal.h"

#include "ftl/place/plan_sectors.h"
#include "ftl/place/twinning.h"
#include "ftl/place/writer.h"
#include "ftl/store/move.h"

/*
 * Adds those of these volume sectors that lie on the card in pages without a twin. A staged one
 * counts, since it may be a delta against that page, or be lost in a cut.
 */
static void add_single(struct placer *placer, uint32_t sector, uint32_t end,
                       struct extents *sectors)
{
    uint32_t size = placer->allocator.page_sectors;
    struct stretch stretch;

    for (; sector < end; sector += stretch.count) {
        stretch = store_locate_mapped(placer->store, sector, end);
        for (uint32_t done = 0, step; stretch.is_mapped && done < stretch.count; done += step) {
            uint32_t at = stretch.card_sector + done;
            step = min32(stretch.count - done, size - at % size);
            if (!twins_overlap(&placer->store->health.twins, at / size, 1))
                extents_add(sectors, sector + done, step);
        }
    }
}

static void find_single(struct placer *placer, struct extents *sectors)
{
    const struct fs_tree *tree = placer->watch->tree;

    add_single(placer, 0, tree->geometry.data_start, sectors);
    EXTENTS_ALL (run, &tree->reserved)
        add_single(placer, fs_cluster_sector(&tree->geometry, run.start),
                   fs_cluster_sector(&tree->geometry, extent_end(run)), sectors);
    ARRAY_EACH (node, &tree->nodes) {
        if (!fs_is_directory(*node))
            continue;
        EXTENTS_ALL (run, &(*node)->chain) {
            uint32_t start = fs_cluster_sector(&tree->geometry, (uint32_t)run.value);
            add_single(placer, start, start + run.count * tree->geometry.cluster_sectors, sectors);
        }
    }
}

/* Adds the card pages in which these volume sectors lie. */
static void add_mapped_pages(struct placer *placer, uint32_t sector, uint32_t end,
                             struct extents *pages)
{
    struct stretch stretch;

    for (; sector < end; sector += stretch.count) {
        stretch = store_locate_mapped(placer->store, sector, end);
        if (stretch.is_mapped)
            twinning_add_pages(pages, placer->allocator.page_sectors, stretch.card_sector,
                               stretch.count);
    }
}

/* A start gives twins to all that it places. Those of files' data would use up the spare. */
static void drop_twins_of_data(struct placer *placer)
{
    struct twins *twins = &placer->store->health.twins;
    uint32_t size = placer->allocator.page_sectors;
    struct extents all = twins_list(twins);
    struct extents card_sectors = {0};
    struct extents sectors = {0};
    struct extents data = {0};
    struct extents others = {0};
    struct fs_span span;

    EXTENTS_ALL (run, &all)
        extents_add(&card_sectors, run.start * size, run.count * size);
    store_find_mapped(placer->store, &card_sectors, &sectors);
    EXTENTS_ALL (run, &sectors)
        for (uint32_t at = run.start; at < extent_end(run); at += span.count) {
            span = fs_tree_span(placer->watch->tree, at, extent_end(run));
            add_mapped_pages(placer, at, at + span.count, fs_is_file(span.node) ? &data : &others);
        }
    EXTENTS_ALL (run, &others)
        extents_remove(&data, run.start, run.count);
    EXTENTS_ALL (run, &data)
        twins_drop(twins, run.start, run.count);
    extents_clear(&others);
    extents_clear(&data);
    extents_clear(&sectors);
    extents_clear(&card_sectors);
    extents_clear(&all);
}

static int place_again(struct placer *placer, const struct extents *sectors)
{
    bool was_starved = placer->lanes.is_starved;

    placer->lanes.is_starved = false;
    plan_sectors(placer, sectors, NULL);
    int error = writer_place_batch(placer);
    placer->lanes.is_starved = was_starved;
    return error;
}

int renewal_place_ailing(struct placer *placer)
{
    uint32_t size = placer->allocator.page_sectors;
    struct extents ailing = twins_take_ailing(&placer->store->health.twins);
    struct extents card_sectors = {0};
    struct extents sectors = {0};
    int error = 0;

    EXTENTS_ALL (run, &ailing)
        extents_add(&card_sectors, run.start * size, run.count * size);
    if (card_sectors.count > 0)
        store_find_mapped(placer->store, &card_sectors, &sectors);
    if (sectors.count > 0)
        error = place_again(placer, &sectors);
    EXTENTS_ALL (run, &sectors) {
        struct extents single = {0};
        add_single(placer, run.start, extent_end(run), &single);
        placer->lacks_twins |= single.count > 0;
        extents_clear(&single);
    }
    extents_clear(&sectors);
    extents_clear(&card_sectors);
    extents_clear(&ailing);
    return error;
}

int renewal_place_single(struct placer *placer, bool *has_placed)
{
    struct extents single = {0};
    int error = 0;

    if (placer->watch->tree) {
        drop_twins_of_data(placer);
        find_single(placer, &single);
    }
    /* With less, the twins that this makes might be the next to give way. */
    *has_placed = single.count > 0 && (single.keys <= placer->space.segment_sectors / 2 ||
                                       twinning_has_room(placer, 4 * single.keys));
    if (*has_placed) {
        error = place_again(placer, &single);
        extents_clear(&single);
        find_single(placer, &single);
    }
    placer->lacks_twins = single.count > 0;
    extents_clear(&single);
    return error;
}
