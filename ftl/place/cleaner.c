#include "ftl/place/cleaner.h"

#include "ftl/place/plan_sectors.h"
#include "ftl/store/move.h"

/* The cleaner may move one sector, unforced, for this many placed. */
#define CLEANING_RATIO 16U

#define MAX_VICTIMS 16U

/* Below this many spare units the cleaner works ahead, on segments at most a quarter full. */
#define LOW_UNITS 4U

static struct extents find_pinned(const struct placer *placer, const struct extents *unmovable)
{
    struct extents pinned = {0};

    extents_merge(&pinned, &placer->space.fixed);
    extents_merge(&pinned, unmovable);
    for (size_t i = 0; i < LANE_COUNT; i++)
        for (size_t j = 0; j < 2; j++)
            extents_add(&pinned, placer->lanes.items[i].runs[j].start,
                        placer->lanes.items[i].runs[j].count);
    return pinned;
}

/* Picks segments, emptiest first, with at most `most` taken in each and `budget` in all. */
static struct extents choose_victims(const struct placer *placer, const struct extents *unmovable,
                                     uint32_t most, uint32_t budget)
{
    const struct space *space = &placer->space;
    uint32_t size = space->segment_sectors;
    struct extents pinned = find_pinned(placer, unmovable);
    struct extents victims = {0};

    for (uint32_t n = 0; n < MAX_VICTIMS; n++) {
        uint32_t best = 0;
        uint32_t least = min32(most, budget) + 1;
        for (uint32_t segment = 0; segment < space->segments; segment++) {
            uint32_t taken = space_taken(space, segment);
            if (taken > 0 && taken < least && !extents_overlap(&pinned, segment * size, size)) {
                best = segment;
                least = taken;
            }
        }
        if (least > min32(most, budget))
            break;
        extents_add(&victims, best * size, size);
        extents_add(&pinned, best * size, size);
        budget -= least;
    }
    extents_clear(&pinned);
    return victims;
}

/* A home can be in a victim though none of it is mapped, if the client zeroed it. */
static void add_homes(struct placer *placer, struct extent victim, struct extents *sectors)
{
    const struct fs_geometry *view = &placer->homes.geometry;
    uint32_t first;
    uint32_t end;

    if (!placer->watch->tree ||
        !fs_clusters_touched(view, victim.start, extent_end(victim), &first, &end))
        return;
    EXTENTS_EACH (claim, &placer->homes.claims, first, end) {
        const struct fs_node *node = fs_tree_node(placer->watch->tree, extent_tag(claim.value));
        uint32_t index = (uint32_t)claim.value;
        if (fs_is_file(node))
            EXTENTS_EACH (run, &node->chain, index, index + claim.count)
                extents_add(sectors,
                            fs_cluster_sector(&placer->watch->tree->geometry, (uint32_t)run.value),
                            run.count * view->cluster_sectors);
    }
}

static void plan_victims(struct placer *placer, const struct extents *victims)
{
    struct extents sectors = {0};

    store_find_mapped(placer->store, victims, &sectors);
    store_count(placer->store, &placer->store->counters.cleaned_bytes, sector_offset(sectors.keys));
    EXTENTS_ALL (victim, victims)
        add_homes(placer, victim, &sectors);
    placer->cleaning_credit -= min32(placer->cleaning_credit, sectors.keys);
    plan_sectors(placer, &sectors, true);
    extents_clear(&sectors);
}

void cleaner_earn(struct placer *placer, uint32_t placed_sectors)
{
    placer->cleaning_credit = min32(placer->cleaning_credit + placed_sectors / CLEANING_RATIO,
                                    4 * placer->space.segment_sectors);
}

bool cleaner_plan(struct placer *placer, const struct extents *unmovable, bool is_needed)
{
    const struct allocator *allocator = &placer->allocator;
    uint32_t size = placer->space.segment_sectors;
    uint32_t usable = placer->space.free_segments -
                      min32(placer->space.free_segments, allocator->journal_segments + 1);
    uint32_t budget = max32(min32(usable, MAX_VICTIMS), 1) * size;

    placer->lanes.is_starved = false;
    if (!is_needed && (allocate_spare(allocator) * size >= LOW_UNITS * allocator->unit_sectors ||
                       placer->cleaning_credit < size / 4))
        return false;
    struct extents victims =
        is_needed
            ? choose_victims(placer, unmovable, size - allocator->page_sectors, budget)
            : choose_victims(placer, unmovable, size / 4, min32(budget, placer->cleaning_credit));
    bool found = victims.count > 0;
    if (found)
        plan_victims(placer, &victims);
    extents_clear(&victims);
    return found;
}
