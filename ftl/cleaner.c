/*
 * Empties the segments that hold least by moving what is in them to the cold lane. A recorder that
 * deletes its oldest files first never needs it; locked clips and scattered overwrites do.
 */
#include "ftl/engine.h"

#define MAX_VICTIMS 16U

/* Below this many spare units the cleaner works ahead, on segments at most a quarter full. */
#define LOW_UNITS 4U

static struct extents find_pinned(const struct ftl *ftl)
{
    struct extents pinned = {0};

    extents_merge(&pinned, &ftl->space.fixed);
    extents_merge(&pinned, &ftl->view.pool);
    extents_merge(&pinned, &ftl->view.inherited);
    EXTENTS_ALL (run, &ftl->journal.frames.area)
        extents_add(&pinned, (uint32_t)run.value, run.count);
    for (size_t i = 0; i < LANE_COUNT; i++)
        for (size_t j = 0; j < 2; j++)
            extents_add(&pinned, ftl->lanes.items[i].runs[j].start,
                        ftl->lanes.items[i].runs[j].count);
    return pinned;
}

/* Picks segments, emptiest first, with at most `most` taken in each and `budget` in all. */
static struct extents choose_victims(const struct ftl *ftl, uint32_t most, uint32_t budget)
{
    const struct space *space = &ftl->space;
    uint32_t size = space->segment_sectors;
    struct extents pinned = find_pinned(ftl);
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
static void add_homes(struct ftl *ftl, struct extent victim, struct extents *sectors)
{
    const struct fat_geometry *view = &ftl->view.geometry;
    uint32_t first;
    uint32_t end;

    if (!ftl->tree || !fat_clusters_touched(view, victim.start, extent_end(victim), &first, &end))
        return;
    EXTENTS_EACH (claim, &ftl->view.claims, first, end) {
        const struct fat_node *node = fat_tree_node(ftl->tree, extent_tag(claim.value));
        uint32_t index = (uint32_t)claim.value;
        if (node && !node->directory)
            EXTENTS_EACH (run, &node->chain, index, index + claim.count)
                extents_add(sectors, fat_cluster_sector(&ftl->tree->geometry, (uint32_t)run.value),
                            run.count * view->cluster_sectors);
    }
}

static void plan_victims(struct ftl *ftl, const struct extents *victims)
{
    struct extents sectors = {0};

    store_lock(&ftl->store);
    EXTENTS_ALL (mapped, &ftl->store.map) {
        uint32_t start = (uint32_t)mapped.value;
        EXTENTS_EACH (part, victims, start, start + mapped.count)
            extents_add(&sectors, mapped.start + (part.start - start), part.count);
    }
    ftl->store.counters.cleaned_bytes += sector_offset(sectors.keys);
    store_unlock(&ftl->store);
    EXTENTS_ALL (victim, victims)
        add_homes(ftl, victim, &sectors);
    ftl->cleaning_credit -= min32(ftl->cleaning_credit, sectors.keys);
    plan_sectors(ftl, &sectors, true);
    extents_clear(&sectors);
}

bool cleaner_plan(struct ftl *ftl, bool is_needed)
{
    const struct allocator *allocator = &ftl->allocator;
    uint32_t size = ftl->space.segment_sectors;
    uint32_t usable =
        ftl->space.free_segments - min32(ftl->space.free_segments, allocator->journal_segments + 1);
    uint32_t budget = max32(min32(usable, MAX_VICTIMS), 1) * size;

    if (!is_needed && (allocate_spare(allocator) * size >= LOW_UNITS * allocator->unit_sectors ||
                       ftl->cleaning_credit < size / 4))
        return false;
    struct extents victims =
        is_needed ? choose_victims(ftl, size - allocator->page_sectors, budget)
                  : choose_victims(ftl, size / 4, min32(budget, ftl->cleaning_credit));
    bool found = victims.count > 0;
    if (found)
        plan_victims(ftl, &victims);
    extents_clear(&victims);
    return found;
}
