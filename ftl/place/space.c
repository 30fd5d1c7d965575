#include "ftl/place/space.h"

#include "base/memory.h"

void space_init(struct space *space, const struct layout *layout, struct health *health)
{
    uint32_t segment = layout->segment_sectors;
    /* Whatever the cluster size, every sector before this is in a whole cluster. */
    uint32_t end = round_down32(layout->end - segment / 2, layout->page_sectors);

    *space = (struct space){.health = health,
                            .segment_sectors = segment,
                            .segments = (uint32_t)divide_up(layout->end, segment)};
    space->free_segments = space->segments;
    space->is_retired = memory_zeroed(space->segments, sizeof *space->is_retired);
    space->rests = memory_zeroed(space->segments, sizeof *space->rests);
    bitmap_init(&space->bitmaps[SPACE_USED], space->segments, segment);
    bitmap_init(&space->bitmaps[SPACE_SHOWN], space->segments, segment);
    space_fix(space, 0, round_up32(layout->data_start, layout->page_sectors));
    space_fix(space, end, space->segments * segment - end);
}

void space_free(struct space *space)
{
    bitmap_free(&space->bitmaps[SPACE_USED]);
    bitmap_free(&space->bitmaps[SPACE_SHOWN]);
    extents_clear(&space->fixed);
    extents_clear(&space->emptied);
    free(space->is_retired);
    space->is_retired = NULL;
    free(space->rests);
    space->rests = NULL;
}

void space_age(struct space *space)
{
    for (uint32_t segment = 0; segment < space->segments; segment++)
        if (space->rests[segment] < UINT8_MAX)
            space->rests[segment]++;
}

uint32_t space_taken(const struct space *space, uint32_t segment)
{
    if (space->is_retired[segment])
        return space->segment_sectors;
    return max32(space->bitmaps[SPACE_USED].set_bits[segment],
                 space->bitmaps[SPACE_SHOWN].set_bits[segment]);
}

static void note_change(struct space *space, uint32_t segment, bool was_free)
{
    if (was_free == (space_taken(space, segment) == 0))
        return;
    if (was_free) {
        space->free_segments--;
        extents_remove(&space->emptied, segment, 1);
    } else {
        space->free_segments++;
        extents_add(&space->emptied, segment, 1);
        hashes_drop(&space->health->hashes, segment * space->segment_sectors,
                    space->segment_sectors);
    }
}

void space_retire(struct space *space)
{
    struct faults *faults = &space->health->faults;
    struct extents shunned = {0};

    if (space->faults_version == faults->version)
        return;
    space->faults_version = faults->version;
    faults_add_shunned(faults, &shunned);
    space->retired_segments = 0;
    for (uint32_t segment = 0; segment < space->segments; segment++) {
        bool was_free = space_taken(space, segment) == 0;
        space->is_retired[segment] =
            extents_overlap(&shunned, segment * space->segment_sectors, space->segment_sectors);
        space->retired_segments += space->is_retired[segment];
        note_change(space, segment, was_free);
    }
    extents_clear(&shunned);
}

bool space_is_retired(const struct space *space, uint32_t start, uint32_t count)
{
    uint32_t size = space->segment_sectors;
    uint64_t end = min64(divide_up((uint64_t)start + count, size), space->segments);

    for (uint32_t segment = start / size; count > 0 && space->retired_segments > 0 && segment < end;
         segment++)
        if (space->is_retired[segment])
            return true;
    return false;
}

bool space_is_used(const struct space *space, uint32_t start, uint32_t count)
{
    return bitmap_find(&space->bitmaps[SPACE_USED], start, start + count, true) < start + count;
}

void space_add_retired(const struct space *space, struct extents *sectors)
{
    for (uint32_t segment = 0; space->retired_segments > 0 && segment < space->segments; segment++)
        if (space->is_retired[segment])
            extents_add(sectors, segment * space->segment_sectors, space->segment_sectors);
}

static void fill(struct space *space, enum space_use use, uint32_t start, uint32_t count,
                 bool taken)
{
    while (count > 0) {
        uint32_t segment = start / space->segment_sectors;
        uint32_t step = min32(count, space->segment_sectors - start % space->segment_sectors);
        bool was_free = space_taken(space, segment) == 0;
        bitmap_fill(&space->bitmaps[use], start, step, taken);
        note_change(space, segment, was_free);
        space->rests[segment] = 0;
        start += step;
        count -= step;
    }
}

void space_mark(struct space *space, enum space_use use, uint32_t start, uint32_t count, bool taken)
{
    fill(space, use, start, count, taken);
    if (use == SPACE_USED && !taken)
        EXTENTS_EACH (fixed, &space->fixed, start, start + count)
            fill(space, use, fixed.start, fixed.count, true);
}

void space_fix(struct space *space, uint32_t start, uint32_t count)
{
    extents_add(&space->fixed, start, count);
    fill(space, SPACE_USED, start, count, true);
}

bool space_next_free(const struct space *space, uint32_t from, uint32_t end, struct extent *run)
{
    const struct bitmap *used = &space->bitmaps[SPACE_USED];
    const struct bitmap *shown = &space->bitmaps[SPACE_SHOWN];

    for (uint32_t last = end; from != last;) {
        last = bitmap_find(used, from, end, false);
        from = bitmap_find(shown, last, end, false);
    }
    *run = (struct extent){.start = from};
    run->count = bitmap_find(shown, from, bitmap_find(used, from, end, true), true) - from;
    return from < end;
}
