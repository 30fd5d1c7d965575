#include "ftl/place/placer.h"

#define DEFAULT_OPEN_UNITS 8U

void placer_init(struct placer *placer, struct store *store, const struct watch *watch,
                 const struct layout *layout, const struct ftl_region *regions, size_t region_count,
                 unsigned open_units)
{
    *placer = (struct placer){.store = store,
                              .watch = watch,
                              .layout = layout,
                              .open_units = open_units ? open_units : DEFAULT_OPEN_UNITS};
    classes_init(&placer->classes, regions, region_count);
}

void placer_free(struct placer *placer)
{
    homes_free(&placer->homes);
    classes_free(&placer->classes);
    ARRAY_FREE(&placer->lanes.batch);
    allocate_free(&placer->allocator);
    space_free(&placer->space);
    extents_clear(&placer->strays);
    extents_clear(&placer->unsettled);
    extents_clear(&placer->waiting);
    extents_clear(&placer->holes);
    free(placer->buffer);
}

void placer_lay_out(struct placer *placer, const struct fs_geometry *view,
                    const struct fs_tree *card_tree)
{
    const struct classes *classes = &placer->classes;
    uint32_t percent = 0;

    health_lay_out(&placer->store->health, layout_health_shape(placer->layout));
    space_init(&placer->space, placer->layout, &placer->store->health);
    space_retire(&placer->space);
    allocate_init(&placer->allocator, &placer->space, placer->layout);
    for (uint32_t i = 0; i < classes->configured; percent += classes->items[i++].percent)
        allocate_region(&placer->allocator, OWNER_FIRST_CLASS + i, percent,
                        classes->items[i].percent);
    EXTENTS_ALL (mapped, &placer->store->map)
        space_mark(&placer->space, SPACE_USED, (uint32_t)mapped.value, mapped.count, true);
    EXTENTS_ALL (retired, &placer->store->retired)
        space_mark(&placer->space, SPACE_USED, retired.start, retired.count, true);
    homes_init(&placer->homes, &placer->space, view, card_tree);
    lanes_init(&placer->lanes, &placer->allocator, &placer->homes.geometry);
}

void placer_note_hole(struct placer *placer, uint32_t sector, uint32_t count)
{
    if (placer->holes.count == 0)
        placer->holes_ms = store_now(placer->store);
    extents_add(&placer->holes, sector, count);
}

void placer_forget_files(struct placer *placer)
{
    for (size_t i = LANE_FIRST_FILE; i < LANE_COUNT; i++)
        placer->lanes.items[i].file = 0;
    extents_clear(&placer->holes);
}

bool placer_is_short_of_space(const struct placer *placer)
{
    uint64_t wanted = 4 * (uint64_t)placer->allocator.unit_sectors;

    for (const struct lane *lane = &placer->lanes.items[LANE_FIRST_FILE];
         lane < placer->lanes.items + LANE_COUNT; lane++)
        if (lane->file)
            wanted += classes_expected_bytes(&placer->classes, lane->owner - OWNER_FIRST_CLASS) /
                      SECTOR_BYTES;
    return (uint64_t)allocate_spare(&placer->allocator) * placer->space.segment_sectors < wanted;
}
