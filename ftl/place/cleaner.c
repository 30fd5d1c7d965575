#include "ftl/place/cleaner.h"

#include "ftl/place/plan_sectors.h"
#include "ftl/place/twinning.h"
#include "ftl/store/move.h"

/* The cleaner may move one sector, unforced, for this many placed. */
#define CLEANING_RATIO 16U

#define MAX_VICTIMS 16U

/* Below this many spare units the cleaner works ahead. */
#define LOW_UNITS 4U

/* What has lost nothing for this many minutes has outlived its neighbours, and is not about to go.
 */
#define SURVIVOR_MINUTES 3U
#define MINUTE_MS 60000U

/* Which stretches of the card are worth emptying. */
struct search {
    uint32_t segments; /* in each */
    uint32_t most;     /* sectors taken in each */
    uint32_t budget;   /* and in all */
    uint32_t minutes;  /* that each has rested */
};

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

/* The sectors taken in a stretch, or 0 if it has not rested enough. */
static uint32_t count_taken(const struct space *space, uint32_t first, struct search search)
{
    uint32_t taken = 0;

    for (uint32_t segment = first; segment < first + search.segments; segment++) {
        if (space_taken(space, segment) > 0 && space->rests[segment] < search.minutes)
            return 0;
        taken += space_taken(space, segment);
    }
    return taken;
}

/* Picks them, emptiest first. */
static struct extents choose_victims(const struct placer *placer, const struct extents *unmovable,
                                     struct search search)
{
    const struct space *space = &placer->space;
    uint32_t size = search.segments * space->segment_sectors;
    struct extents pinned = find_pinned(placer, unmovable);
    struct extents victims = {0};

    for (uint32_t n = 0; n < MAX_VICTIMS; n++) {
        uint32_t best = 0;
        uint32_t least = min32(search.most, search.budget) + 1;
        for (uint32_t i = 0; i < space->segments / search.segments; i++) {
            uint32_t taken = count_taken(space, i * search.segments, search);
            if (taken > 0 && taken < least && !extents_overlap(&pinned, i * size, size)) {
                best = i;
                least = taken;
            }
        }
        if (least > min32(search.most, search.budget))
            break;
        extents_add(&victims, best * size, size);
        extents_add(&pinned, best * size, size);
        search.budget -= least;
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

static void plan_victims(struct placer *placer, const struct extents *victims, struct lane *lane)
{
    struct extents sectors = {0};

    twinning_evict(placer, victims);
    store_find_mapped(placer->store, victims, &sectors);
    store_count(placer->store, &placer->store->counters.cleaned_bytes, sector_offset(sectors.keys));
    EXTENTS_ALL (victim, victims)
        add_homes(placer, victim, &sectors);
    placer->cleaning_credit -= min32(placer->cleaning_credit, sectors.keys);
    plan_sectors(placer, &sectors, lane);
    extents_clear(&sectors);
}

void cleaner_earn(struct placer *placer, uint32_t placed_sectors)
{
    uint64_t now = store_now(placer->store);

    placer->cleaning_credit =
        min32(placer->cleaning_credit + placed_sectors / CLEANING_RATIO,
              max32(4 * placer->space.segment_sectors, 2 * placer->allocator.unit_sectors));
    if (now >= placer->aged_ms + MINUTE_MS) {
        space_age(&placer->space);
        placer->aged_ms = now;
    }
}

static bool clean(struct placer *placer, const struct extents *unmovable, struct search search,
                  size_t lane)
{
    struct extents victims = choose_victims(placer, unmovable, search);
    bool found = victims.count > 0;

    if (found)
        plan_victims(placer, &victims, &placer->lanes.items[lane]);
    extents_clear(&victims);
    return found;
}

bool cleaner_plan(struct placer *placer, const struct extents *unmovable, bool is_needed)
{
    const struct allocator *allocator = &placer->allocator;
    uint32_t size = placer->space.segment_sectors;
    uint32_t unit = allocator->unit_sectors;
    uint32_t usable = placer->space.free_segments -
                      min32(placer->space.free_segments, allocator->journal_segments + 1);
    uint32_t budget = max32(min32(usable, MAX_VICTIMS), 1) * size;
    uint32_t allowed = min32(budget, placer->cleaning_credit);

    placer->lanes.is_starved = false;
    if (is_needed)
        return clean(placer, unmovable,
                     (struct search){1, size - allocator->page_sectors, budget, 0}, LANE_COLD);
    /* The next start needs the reserve for its tree. Fuller segments might gain it nothing. */
    if (placer->watch->tree && allocate_is_depleted(allocator) &&
        clean(placer, unmovable, (struct search){1, size * 2 / 3, budget, 0}, LANE_COLD))
        return true;
    if (placer->cleaning_credit < size / 4 || allocate_has_units(allocator, LOW_UNITS))
        return false;
    /* In the shared lane, survivors interrupt no stream. It cannot use the reserve, though. */
    bool shares = placer->sharing.is_on && allocate_spare(allocator) > 0;
    uint32_t room = shares ? min32(allocate_spare(allocator), MAX_VICTIMS) * size : allowed;
    if (clean(placer, unmovable,
              (struct search){unit / size, unit / 4 * 3, min32(allowed, room), SURVIVOR_MINUTES},
              shares ? LANE_MIXED : LANE_COLD))
        return true;
    return !allocate_has_units(allocator, placer->sharing.is_on ? 1 : LOW_UNITS) &&
           allocate_spare(allocator) * size < LOW_UNITS * unit &&
           clean(placer, unmovable, (struct search){1, size / 4, allowed, 0}, LANE_COLD);
}
