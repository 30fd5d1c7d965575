/* Plans sectors that are not a file's new data: overwrites, metadata, and what the cleaner moves.
 */
#include "fat/history.h"
#include "ftl/engine.h"

/* Past this many extents in the map, scattered writes are placed in larger grains. */
#define CROWDED_MAP_EXTENTS (1U << 20)

/* On a full card a grain of a page frees whole pages, which need no cleaning to be used again. */
static uint32_t choose_grain(struct ftl *ftl)
{
    store_lock(&ftl->store);
    bool is_crowded = ftl->store.map.count > CROWDED_MAP_EXTENTS;
    bool is_full = ftl->store.map.keys / 3 > ftl->superblock.layout.end / 4;
    store_unlock(&ftl->store);
    if (is_crowded)
        return FAT_MAX_CLUSTER_SECTORS;
    return is_full ? ftl->allocator.page_sectors
                   : min32(CLIENT_PAGE_SECTORS, ftl->allocator.page_sectors);
}

/* Plans some of [sector, end), and perhaps their neighbours. Returns where it got to. */
static uint32_t plan_span(struct ftl *ftl, uint32_t sector, uint32_t end, uint32_t grain,
                          bool for_cleaner)
{
    struct lanes *lanes = &ftl->lanes;
    const struct fat_geometry *geometry = ftl->tree ? &ftl->tree->geometry : NULL;
    struct fat_span span =
        geometry ? fat_tree_span(ftl->tree, sector, end) : (struct fat_span){.count = end - sector};
    bool in_data = geometry && sector >= geometry->data_start && sector < fat_data_end(geometry);
    bool is_directory = span.node && span.node->directory;
    bool is_metadata = geometry && (!in_data || is_directory) && ftl->options.open_units > 2;
    struct lane *lane = &lanes->items[for_cleaner   ? LANE_COLD
                                      : is_metadata ? LANE_METADATA
                                                    : LANE_LOOSE];

    end = sector + span.count;
    /* What may yet turn out to be a file's goes in whole clusters, so that it need not move again.
     */
    if (in_data && !is_directory &&
        (span.node || !(for_cleaner || fat_history_doubts(ftl->tree, sector)))) {
        sector = fat_cluster_sector(geometry, fat_sector_cluster(geometry, sector));
        end = fat_cluster_sector(geometry, fat_sector_cluster(geometry, end - 1) + 1);
        struct lane *continued = span.node ? NULL : lanes_continued(lanes, sector);
        lane_append(lanes, continued ? continued : lane, sector, end - sector, 0);
        return end;
    }
    if (!in_data && !for_cleaner) {
        bool is_before = geometry && sector < geometry->data_start;
        sector =
            max32(round_down32(sector, grain), geometry && !is_before ? fat_data_end(geometry) : 0);
        end = min32(round_up32(end, grain), is_before ? geometry->data_start : ftl->store.sectors);
    }
    lane_pack(lanes, lane, sector, end - sector);
    return end;
}

bool plan_sectors(struct ftl *ftl, const struct extents *sectors, bool for_cleaner)
{
    uint32_t grain = choose_grain(ftl);
    struct extent run;

    for (uint32_t next = 0; extents_next(sectors, next, EXTENTS_END, &run);) {
        if (lanes_are_full(&ftl->lanes))
            return true;
        next = plan_span(ftl, run.start, run.start + min32(run.count, BATCH_SECTORS / 4), grain,
                         for_cleaner);
    }
    return ftl->lanes.is_starved;
}
