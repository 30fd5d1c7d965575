#include "ftl/place/forecast.h"

#include "ftl/place/rules.h"

uint32_t forecast_goal_sectors(const struct placer *placer, const struct lane *lane,
                               uint64_t settled_bytes)
{
    uint64_t usual = classes_expected_bytes(&placer->classes, lane->owner - OWNER_FIRST_CLASS);
    uint64_t goal = rule_goal_bytes(settled_bytes, usual, placer->space.segment_sectors);

    return (uint32_t)(min64(goal, placer->watch->tree->format->most_file_bytes - MIB) /
                      SECTOR_BYTES);
}

/* Adds the whole clusters of sectors [start, end) to a forecast. False if one is another's. */
static bool forecast_run(struct homes *homes, uint32_t id, uint32_t start, uint32_t end,
                         uint32_t goal)
{
    uint32_t first =
        fs_sector_cluster(&homes->geometry, start + homes->geometry.cluster_sectors - 1);
    uint32_t index = homes_file(homes, id)->homes.keys;
    uint32_t last =
        min32(fs_sector_cluster(&homes->geometry, end), first + (goal - min32(goal, index)));
    struct extent run;

    if (first >= last)
        return true;
    if (extents_at(&homes->claims, first, last, &run))
        return false;
    homes_assign(homes, id, index, first, run.count);
    return extent_end(run) == last;
}

/* Whether a file's forecast may go on at sector `next`, over what its lane has filled since. */
static bool may_continue(const struct homes *homes, const struct lane *lane, uint32_t next)
{
    if (next <= lane->origin || next > extent_end(lane->runs[0]))
        return false;
    uint32_t first = fs_sector_cluster(&homes->geometry, next);
    uint32_t end = fs_sector_cluster(&homes->geometry, max32(next, lane->runs[0].start));

    /* The card may still show those as another file's, which would have to go from it first. */
    return !extents_overlap(&homes->released, first, end - first);
}

static void forecast(struct placer *placer, struct lane *lane, uint32_t spare_clusters)
{
    struct homes *homes = &placer->homes;
    struct file *file = homes_file(homes, lane->file);
    uint32_t size = homes->geometry.cluster_sectors;
    uint32_t goal = forecast_goal_sectors(placer, lane, file->settled_bytes);
    uint64_t last = 0;

    extents_get(&file->homes, fs_clusters_for(&homes->geometry, file->settled_bytes) - 1, &last);
    uint32_t next = fs_cluster_sector(&homes->geometry, (uint32_t)last + 1);
    bool continues = may_continue(homes, lane, next);
    homes_trim(homes, lane->file, UINT64_MAX);
    lane_reserve(&placer->lanes, lane, goal - min32(goal, file_settled_sectors(file)) + size);
    goal = min32(goal / size + 1, file->homes.keys + spare_clusters);
    if (!continues || next <= lane->origin || next > extent_end(lane->runs[0]))
        next = lane->runs[0].start;
    if ((lane->runs[0].count == 0 ||
         forecast_run(homes, lane->file, next, extent_end(lane->runs[0]), goal)) &&
        lane->runs[1].count > 0)
        forecast_run(homes, lane->file, lane->runs[1].start, extent_end(lane->runs[1]), goal);
    file->forecast_bytes = min64((uint64_t)file->homes.keys * fs_cluster_bytes(&homes->geometry),
                                 placer->watch->tree->format->most_file_bytes);
}

/* Forecasts never outgrow the volume, so that the card can be adopted as it stands. */
void forecast_renew(struct placer *placer)
{
    struct homes *homes = &placer->homes;
    uint32_t most = placer->watch->tree->geometry.cluster_end - FS_FIRST_CLUSTER - 1 -
                    placer->watch->tree->reserved.keys;

    for (struct lane *lane = &placer->lanes.items[LANE_FIRST_FILE];
         lane < placer->lanes.items + LANE_COUNT; lane++) {
        const struct file *file = homes_file(homes, lane->file);
        if (lane->file && homes->claims.keys > most)
            homes_trim(homes, lane->file, UINT64_MAX);
        if (lane->file && file->settled_bytes > file->forecast_bytes) {
            homes_touch(homes, lane->file, 0);
            forecast(placer, lane, most - min32(most, homes->claims.keys));
        }
    }
}
