#include "ftl/place/retire.h"

#include "ftl/place/files.h"

#define RESTED_MINUTES 2U

/* In one round, so that a card that is slow to discard does not hold up the recording. */
#define MOST_DISCARDED_SECTORS (64U << 11)

static void leave_retired(struct placer *placer, struct lane *lane)
{
    if (!space_is_retired(&placer->space, lane->runs[0].start, lane->runs[0].count) &&
        !space_is_retired(&placer->space, lane->runs[1].start, lane->runs[1].count))
        return;
    if (lane->file && placer->watch->tree && !placer->homes.is_frozen)
        files_close(placer, lane->file);
    lane_release(&placer->lanes, lane);
}

void retire_failed(struct placer *placer)
{
    space_retire(&placer->space);
    for (size_t i = 0; i < LANE_COUNT; i++)
        leave_retired(placer, &placer->lanes.items[i]);
}

static bool may_discard(const struct space *space, uint32_t first, uint32_t count, bool is_last)
{
    if (first + count > space->segments)
        return false;
    for (uint32_t segment = first; segment < first + count; segment++)
        if (space_taken(space, segment) || (!is_last && space->rests[segment] < RESTED_MINUTES))
            return false;
    return true;
}

void retire_discard_free(struct placer *placer, bool is_last)
{
    struct space *space = &placer->space;
    uint32_t size = placer->allocator.unit_sectors;
    uint32_t segments = size / space->segment_sectors;
    struct extents units = {0};
    struct extent emptied;

    for (uint32_t next = 0; (is_last || units.keys < MOST_DISCARDED_SECTORS) &&
                            extents_next(&space->emptied, next, EXTENTS_END, &emptied);) {
        uint32_t first = round_down32(emptied.start, segments);
        next = first + segments;
        if (!may_discard(space, first, segments, is_last))
            continue;
        extents_remove(&space->emptied, first, segments);
        extents_add(&units, first * space->segment_sectors, size);
    }
    EXTENTS_ALL (run, &units)
        card_discard(&placer->store->card, sector_offset(run.count), sector_offset(run.start));
    extents_clear(&units);
}
