#include "ftl/saving.h"

#include "ftl/place/plan_sectors.h"

/* Unflushed writes are on the card within five seconds; this leaves time to write them. */
#define SAVE_AFTER_MS 3500U

/* Up to this much, writing it twice costs less than a second flush of the card and padding. */
#define LITTLE_SECTORS 96U

/* Sectors in a row from which an overwrite counts as bulk. */
#define BULK_RUN_SECTORS 64U

enum saving saving_choose(const struct card_flush_level *level, bool needs_checkpoint,
                          bool is_pressed, uint64_t now_ms)
{
    bool is_old = level->unsaved_ms != TIME_NEVER && now_ms >= level->unsaved_ms + SAVE_AFTER_MS;

    if (is_pressed || level->is_damaged || level->saved_sectors > level->most_sectors / 8 * 5)
        return SAVING_EVERYTHING;
    if (!needs_checkpoint && !level->is_wanted && !is_old &&
        level->staged_sectors <= level->most_sectors / 4 * 3)
        return SAVING_NOTHING;
    return level->unsaved_sectors > LITTLE_SECTORS ? SAVING_BULK : SAVING_LITTLE;
}

/* The part of a run that is worth placing. In a filesystem only whole clusters can be. */
static struct extent find_bulk(const struct fs_tree *tree, struct extent run, bool is_any_length)
{
    const struct fs_geometry *geometry = tree ? &tree->geometry : NULL;

    if (geometry && run.start >= geometry->data_start && extent_end(run) <= fs_data_end(geometry)) {
        uint32_t size = geometry->cluster_sectors;
        uint32_t start = geometry->data_start + round_up32(run.start - geometry->data_start, size);
        uint32_t end =
            geometry->data_start + round_down32(extent_end(run) - geometry->data_start, size);
        run = (struct extent){start, end - min32(start, end), 0};
    }
    return is_any_length || run.count >= BULK_RUN_SECTORS ? run : (struct extent){0};
}

bool saving_plan_bulk(struct placer *placer)
{
    struct extents left = {0};
    struct extents bulk = {0};

    card_flush_find_unsaved(placer->store, &left);
    ARRAY_EACH (piece, &placer->lanes.batch)
        if (piece->volume_sector != LANE_PADDING)
            extents_remove(&left, piece->volume_sector, piece->count);
    bool is_scattered_bulk = !placer->watch->tree && left.keys > LITTLE_SECTORS;
    EXTENTS_ALL (run, &left) {
        struct extent part = find_bulk(placer->watch->tree, run, is_scattered_bulk);
        extents_add(&bulk, part.start, part.count);
    }
    bool is_partial = plan_sectors(placer, &bulk, NULL);
    extents_clear(&left);
    extents_clear(&bulk);
    return is_partial;
}
