#include "ftl/start/old_volume.h"

#include "ftl/store/move.h"

int old_volume_open(struct old_volume *old, struct engine *engine)
{
    struct fs_tree *followed = engine->watch.tree;
    struct fs_geometry geometry = followed->geometry;
    struct fs_mending mending = {.report = engine->options.report, .subject = "repair"};
    struct store *store = &engine->store;
    int error = followed->format->mend(followed, &mending);

    *old = (struct old_volume){.mends = mending.edits, .receipts = engine->view.receipts};
    engine->view.receipts = (struct receipts){0};
    checkpoint_add_hidden(&engine->checkpoint, &old->journal);
    /* The engine's store still knows the metadata's spare copies. */
    struct sector_source source = edits_source(&old->mends);
    if (!error)
        error = fs_open(&old->tree, &source, &geometry);
    store_init(&old->store, store->inner_card, store->clock, store->report);
    old->store.sectors = store->sectors;
    old->store.log = store->log;
    old->store.stage = extents_take(&store->stage);
    old->store.map = extents_take(&store->map);
    old->mends.base = store_lenient_source(&old->store);
    return error;
}

void old_volume_close(struct old_volume *old)
{
    fs_tree_close(old->tree);
    edits_free(&old->mends);
    store_free(&old->store);
    extents_clear(&old->journal);
    receipts_free(&old->receipts);
}

static void drop_news(struct old_places *places, const struct extents *news, struct extent run)
{
    EXTENTS_EACH (changed, news, run.start, extent_end(run)) {
        extents_remove(&places->current, (uint32_t)run.value + (changed.start - run.start),
                       changed.count);
        places->has_news = true;
    }
}

/* `run` maps sectors of the volume to those of the node. */
static void locate(struct old_volume *old, struct extent run, struct old_places *places)
{
    EXTENTS_EACH (mapped, &old->store.map, run.start, extent_end(run)) {
        uint32_t at = (uint32_t)run.value + (mapped.start - run.start);
        extents_set(&places->mapped, at, mapped.count, mapped.value);
        extents_set(&places->current, at, mapped.count, mapped.value);
    }
    drop_news(places, &old->store.stage, run);
    drop_news(places, &old->mends.written, run);
    drop_news(places, &old->mends.zeroed, run);
}

void old_volume_locate(struct old_volume *old, const struct fs_node *node,
                       struct old_places *places)
{
    uint32_t end = node->directory
                       ? node->chain.keys * old->tree->geometry.cluster_sectors
                       : (uint32_t)divide_up(fs_file_bytes(old->tree, node), SECTOR_BYTES);
    struct extent run;

    *places = (struct old_places){0};
    for (uint32_t at = 0; at < end && fs_tree_locate(old->tree, node, at, &run); at += run.count)
        locate(old, (struct extent){run.start, min32(run.count, end - at), at}, places);
}

void old_volume_locate_tables(struct old_volume *old, struct old_places *places)
{
    *places = (struct old_places){0};
    locate(old, (struct extent){0, old->tree->geometry.data_start, 0}, places);
    EXTENTS_ALL (run, &old->tree->reserved) {
        uint32_t start = fs_cluster_sector(&old->tree->geometry, run.start);
        locate(old, (struct extent){start, run.count * old->tree->geometry.cluster_sectors, start},
               places);
    }
}

void old_places_clear(struct old_places *places)
{
    extents_clear(&places->current);
    extents_clear(&places->mapped);
}

int old_volume_read(struct old_volume *old, void *buffer, uint32_t sector, uint32_t count)
{
    struct sector_source source = edits_source(&old->mends);

    return source_read(&source, buffer, sector, count);
}
