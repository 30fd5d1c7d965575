#include "ftl/start/old_volume.h"

#include "ftl/store/move.h"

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

/* Clears `places`. A page with a twin was checked when it was read, and taken from there if need
 * be. */
static void note_metadata(struct old_volume *old, struct health *health, struct old_places *places)
{
    uint32_t size = health->shape.page_sectors;
    struct twin twin;

    EXTENTS_ALL (place, &places->mapped)
        extents_add(&old->hidden, (uint32_t)place.value, place.count);
    EXTENTS_ALL (place, &places->current)
        for (uint32_t sector = (uint32_t)place.value; sector < place.value + place.count; sector++)
            if (!twins_get(&health->twins, sector / size, &twin) ||
                faults_overlap(&health->faults, FAULT_ROTTEN, sector, 1))
                extents_add(&old->unvouched, sector, 1);
    old_places_clear(places);
}

static void find_metadata(struct old_volume *old, struct health *health)
{
    const struct fs_geometry *geometry = &old->tree->geometry;
    struct old_places places = {0};

    locate(old, (struct extent){0, geometry->data_start, 0}, &places);
    EXTENTS_ALL (run, &old->tree->reserved) {
        uint32_t start = fs_cluster_sector(geometry, run.start);
        locate(old, (struct extent){start, run.count * geometry->cluster_sectors, start}, &places);
    }
    note_metadata(old, health, &places);
    ARRAY_EACH (node, &old->tree->nodes)
        if (fs_is_directory(*node)) {
            old_volume_locate(old, *node, &places);
            note_metadata(old, health, &places);
        }
    health_add_twins(health, &old->hidden);
}

static int read_noting_losses(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct old_volume *old = context;

    return store_read_leniently(&old->store, buffer, sector, count, &old->lost);
}

static void inherit_losses(struct old_volume *old, struct health *health)
{
    struct extents lost = {0};

    faults_add(&health->faults, FAULT_LOST, 0, EXTENTS_END, &lost);
    EXTENTS_ALL (run, &lost)
        faults_note(&old->store.health.faults, FAULT_LOST, run.start, run.count);
    extents_clear(&lost);
}

int old_volume_open(struct old_volume *old, struct engine *engine)
{
    struct fs_tree *followed = engine->watch.tree;
    struct fs_geometry geometry = followed->geometry;
    struct fs_mending mending = {.report = engine->options.report, .subject = "repair"};
    struct store *store = &engine->store;
    int error = followed->format->mend(followed, &mending);

    *old = (struct old_volume){.mends = mending.edits, .receipts = engine->view.receipts};
    old->was_stopped = engine->checkpoint.superblock.state == SUPERBLOCK_CLEAN;
    engine->view.receipts = (struct receipts){0};
    checkpoint_add_hidden(&engine->checkpoint, &old->hidden);
    /* The engine's store still knows the metadata's spare copies. */
    struct sector_source source = edits_source(&old->mends);
    if (!error)
        error = fs_open(&old->tree, &source, &geometry);
    store_init(&old->store, store->inner_card, store->clock, store->report);
    old->store.sectors = store->sectors;
    old->store.log = store->log;
    old->store.stage = extents_take(&store->stage);
    old->store.map = extents_take(&store->map);
    old->mends.base = (struct sector_source){
        .read = read_noting_losses, .context = old, .sectors = store->sectors};
    inherit_losses(old, &store->health);
    if (!error && !old->tree->trouble)
        find_metadata(old, &store->health);
    return error;
}

void old_volume_close(struct old_volume *old)
{
    fs_tree_close(old->tree);
    edits_free(&old->mends);
    store_free(&old->store);
    extents_clear(&old->replaced);
    extents_clear(&old->hidden);
    extents_clear(&old->unvouched);
    extents_clear(&old->lost);
    receipts_free(&old->receipts);
}
