#include "ftl/place/allocate.h"

#include "base/memory.h"

#define CLEANER_SEGMENTS 3U

enum preference {
    PREFER_OWN,
    PREFER_UNOWNED,
    PREFER_ANY,
};

void allocate_init(struct allocator *allocator, struct space *space, const struct layout *layout)
{
    *allocator = (struct allocator){
        .space = space,
        .page_sectors = layout->page_sectors,
        .unit_sectors = layout->unit_sectors,
        .units = layout->end / layout->unit_sectors,
        .journal_segments = 1,
    };
    allocator->owners = memory_zeroed(allocator->units + 1, 1);
    allocator->taken_at = memory_zeroed(allocator->units + 1, sizeof *allocator->taken_at);
}

void allocate_free(struct allocator *allocator)
{
    free(allocator->owners);
    allocator->owners = NULL;
    free(allocator->taken_at);
    allocator->taken_at = NULL;
}

void allocate_region(struct allocator *allocator, uint32_t owner, uint32_t from_percent,
                     uint32_t percent)
{
    /* The start of the card is left to the system, so that its units break no region's ring. */
    uint32_t first = min32(allocator->units / 64 + 8, allocator->units);
    uint64_t units = allocator->units - first;
    uint32_t start = first + (uint32_t)(units * min32(from_percent, 100) / 100);
    uint32_t end = first + (uint32_t)(units * min32(from_percent + percent, 100) / 100);

    memset(allocator->owners + start, (int)owner, end - start);
    allocator->fixed_owners = owner + 1;
}

static uint32_t count_reserve(const struct allocator *allocator)
{
    return CLEANER_SEGMENTS + 2 * allocator->journal_segments;
}

bool allocate_is_depleted(const struct allocator *allocator)
{
    return allocator->space->free_segments + 1 < count_reserve(allocator);
}

uint32_t allocate_spare(const struct allocator *allocator)
{
    uint32_t reserve = count_reserve(allocator);

    return allocator->space->free_segments - min32(reserve, allocator->space->free_segments);
}

uint32_t allocate_lendable(const struct allocator *allocator, bool is_brief)
{
    uint32_t kept = is_brief ? allocator->journal_segments : 2 * allocator->journal_segments + 1;

    return allocator->space->free_segments - min32(kept, allocator->space->free_segments);
}

static uint32_t unit_segments(const struct allocator *allocator)
{
    return allocator->unit_sectors / allocator->space->segment_sectors;
}

static bool is_available(const struct allocator *allocator, uint32_t unit, uint32_t owner,
                         enum preference preference)
{
    uint32_t holder = allocator->owners[unit];

    if (preference != PREFER_ANY && holder != owner &&
        !(preference == PREFER_UNOWNED && holder == OWNER_NOBODY))
        return false;
    for (uint32_t i = 0; i < unit_segments(allocator); i++)
        if (space_taken(allocator->space, unit * unit_segments(allocator) + i))
            return false;
    return true;
}

bool allocate_has_units(const struct allocator *allocator, uint32_t count)
{
    if (allocate_spare(allocator) < count * unit_segments(allocator))
        return false;
    if (unit_segments(allocator) == 1)
        return true;
    for (uint32_t unit = 0; unit < allocator->units && count > 0; unit++)
        count -= is_available(allocator, unit, OWNER_NOBODY, PREFER_ANY);
    return count == 0;
}

static bool is_configured(const struct allocator *allocator, uint32_t owner)
{
    return owner >= OWNER_FIRST_CLASS && owner < allocator->fixed_owners;
}

static void take_unit(struct allocator *allocator, uint32_t unit, uint32_t owner)
{
    space_mark(allocator->space, SPACE_USED, unit * allocator->unit_sectors,
               allocator->unit_sectors, true);
    allocator->taken_at[unit] = ++allocator->takings;
    if (!is_configured(allocator, allocator->owners[unit]))
        allocator->owners[unit] = (uint8_t)owner;
    if (allocator->owners[unit] == owner)
        allocator->cursors[owner] = unit + 1;
}

/* The first `want` units in a row from the owner's cursor, or else the longest row. */
static struct extent find_units(const struct allocator *allocator, uint32_t owner, uint32_t want,
                                enum preference preference)
{
    struct extent best = {0};
    struct extent row = {0};

    for (uint32_t i = 0; i < allocator->units + want && best.count < want; i++) {
        uint32_t unit = (allocator->cursors[owner] + i) % allocator->units;
        if (!is_available(allocator, unit, owner, preference))
            continue;
        if (unit != extent_end(row))
            row = (struct extent){.start = unit};
        if (++row.count > best.count)
            best = row;
    }
    return best;
}

/*
 * Runs that start side by side and then grow would take turns, unit by unit. One that starts in the
 * middle of the longest row has room itself, and leaves as much to whatever grows before it.
 */
static struct extent find_room_to_grow(const struct allocator *allocator, uint32_t owner,
                                       uint32_t want)
{
    struct extent row = find_units(allocator, owner, allocator->units,
                                   is_configured(allocator, owner) ? PREFER_OWN : PREFER_UNOWNED);

    return (struct extent){row.start + row.count / 2, row.count / 2 < want ? 0 : want, 0};
}

static bool take_units(struct allocator *allocator, struct allocation request, uint32_t want,
                       struct extent *run)
{
    uint32_t owner = request.owner;
    struct extent row =
        request.is_open_ended ? find_room_to_grow(allocator, owner, want) : (struct extent){0};

    for (enum preference p = PREFER_OWN; p <= PREFER_ANY && row.count < want; p++)
        row = find_units(allocator, owner, want, p);
    for (uint32_t i = 0; i < row.count; i++)
        take_unit(allocator, row.start + i, owner);
    *run = (struct extent){row.start * allocator->unit_sectors, row.count * allocator->unit_sectors,
                           0};
    return row.count > 0;
}

/* The next free segment, or the next hole of `least` sectors in one that is not free. */
static bool take_piece(struct allocator *allocator, bool whole, uint32_t least, struct extent *run)
{
    struct space *space = allocator->space;
    uint32_t size = space->segment_sectors;

    for (uint32_t i = 0; i < space->segments; i++) {
        uint32_t segment = (allocator->hole_cursor + i) % space->segments;
        uint32_t taken = space_taken(space, segment);
        if (whole != (taken == 0) || size - taken < least)
            continue;
        for (struct extent hole = {.start = segment * size};
             space_next_free(space, extent_end(hole), (segment + 1) * size, &hole);) {
            uint32_t start = round_up32(hole.start, allocator->page_sectors);
            uint32_t end = round_down32(extent_end(hole), allocator->page_sectors);
            if (end < start + least)
                continue;
            *run = (struct extent){start, end - start, 0};
            space_mark(space, SPACE_USED, run->start, run->count, true);
            allocator->hole_cursor = segment;
            return true;
        }
    }
    return false;
}

bool allocate_run(struct allocator *allocator, struct allocation request, struct extent *run)
{
    uint32_t spare =
        request.from_reserve ? allocator->space->free_segments : allocate_spare(allocator);
    uint32_t units = (uint32_t)min64(divide_up(request.want_sectors, allocator->unit_sectors),
                                     allocate_spare(allocator) / unit_segments(allocator));

    return (units > 0 && allocator->units > 0 && take_units(allocator, request, units, run)) ||
           (spare > 0 && take_piece(allocator, true, request.least_sectors, run)) ||
           take_piece(allocator, false, request.least_sectors, run);
}

bool allocate_oldest(struct allocator *allocator, uint32_t owner, struct extent *run)
{
    uint32_t oldest = 0;
    uint64_t oldest_at = UINT64_MAX;

    if (allocate_spare(allocator) < unit_segments(allocator))
        return false;
    for (uint32_t unit = 0; unit < allocator->units && oldest_at > 0; unit++) {
        if (allocator->taken_at[unit] < oldest_at &&
            !is_configured(allocator, allocator->owners[unit]) &&
            is_available(allocator, unit, owner, PREFER_ANY)) {
            oldest = unit;
            oldest_at = allocator->taken_at[unit];
        }
    }
    if (oldest_at == UINT64_MAX)
        return false;
    take_unit(allocator, oldest, owner);
    *run = (struct extent){oldest * allocator->unit_sectors, allocator->unit_sectors, 0};
    return true;
}

void allocate_extend(struct allocator *allocator, uint32_t owner, uint32_t want_sectors,
                     struct extent *run)
{
    while (run->count < want_sectors && extent_end(*run) % allocator->unit_sectors == 0) {
        uint32_t unit = extent_end(*run) / allocator->unit_sectors;
        if (unit >= allocator->units || allocate_spare(allocator) < unit_segments(allocator) ||
            !is_available(allocator, unit, owner,
                          owner < OWNER_FIRST_CLASS ? PREFER_OWN : PREFER_ANY))
            return;
        take_unit(allocator, unit, owner);
        run->count += allocator->unit_sectors;
    }
}
