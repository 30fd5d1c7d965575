#include "ftl/place/plan_sectors.h"

#include "ftl/place/rules.h"

/* Where all recordings share a lane, it would be one more open unit for the sake of a trickle. */
static bool has_metadata_lane(const struct placer *placer)
{
    return placer->open_units > 2 && !placer->sharing.is_on;
}

/* Plans some of [sector, end), and perhaps their neighbours. Returns where it got to. */
static uint32_t plan_span(struct placer *placer, uint32_t sector, uint32_t end, uint32_t grain,
                          struct lane *cleaner_lane)
{
    struct lanes *lanes = &placer->lanes;
    bool for_cleaner = cleaner_lane;
    const struct fs_geometry *geometry =
        placer->watch->tree ? &placer->watch->tree->geometry : NULL;
    struct fs_span span = geometry ? fs_tree_span(placer->watch->tree, sector, end)
                                   : (struct fs_span){.count = end - sector};
    bool in_data = geometry && sector >= geometry->data_start && sector < fs_data_end(geometry);
    bool goes_apart = geometry && (!in_data || span.is_metadata) && has_metadata_lane(placer);
    struct lane *lane =
        for_cleaner ? cleaner_lane : &lanes->items[goes_apart ? LANE_METADATA : LANE_MIXED];

    end = sector + span.count;
    /* What may yet turn out to be a file's goes in whole clusters, so that it need not move again.
     */
    if (in_data && !span.is_metadata &&
        (span.node || !(for_cleaner || fs_history_doubts(placer->watch->tree, sector)))) {
        sector = fs_cluster_sector(geometry, fs_sector_cluster(geometry, sector));
        end = fs_cluster_sector(geometry, fs_sector_cluster(geometry, end - 1) + 1);
        struct lane *continued = span.node ? NULL : lanes_continued(lanes, sector);
        lane_append(lanes, continued ? continued : lane, sector, end - sector, 0);
        return end;
    }
    if (!in_data && !for_cleaner) {
        bool is_before = geometry && sector < geometry->data_start;
        sector =
            max32(round_down32(sector, grain), geometry && !is_before ? fs_data_end(geometry) : 0);
        end = min32(round_up32(end, grain),
                    is_before ? geometry->data_start : placer->store->sectors);
    }
    lane_pack(lanes, lane, sector, end - sector);
    return end;
}

bool plan_sectors(struct placer *placer, const struct extents *sectors, struct lane *cleaner_lane)
{
    struct store_level level = store_level(placer->store);
    uint32_t grain = rule_grain(&level, placer->layout);
    struct extent run;

    for (uint32_t next = 0; extents_next(sectors, next, EXTENTS_END, &run);) {
        if (lanes_are_full(&placer->lanes))
            return true;
        next = plan_span(placer, run.start, run.start + min32(run.count, BATCH_SECTORS / 4), grain,
                         cleaner_lane);
    }
    return placer->lanes.is_starved;
}
