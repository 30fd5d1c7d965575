/* Two levels: a sorted array of branches, each a sorted array of extents and never empty. */
#include "base/extents.h"

#include <assert.h>

#include "base/bytes.h"
#include "base/memory.h"

#define BRANCH_EXTENTS 128

struct extents_branch {
    struct extent *extents;
    uint32_t end; /* of its last extent: searching the branches touches no other memory */
    uint16_t count;
    uint16_t capacity;
};

/*
 * Finds the first extent that ends after `key`. Each step is arithmetic rather than a jump, which a
 * processor would guess wrong every other time.
 */
static struct extents_place seek(const struct extents *map, uint32_t key)
{
    struct extents_place place = {0};

    if (map->branch_count == 0 || map->branches[map->branch_count - 1].end <= key)
        return (struct extents_place){map->branch_count, 0};
    for (uint32_t left = map->branch_count; left > 1; left -= left / 2)
        place.branch += left / 2 * (map->branches[place.branch + left / 2 - 1].end <= key);
    const struct extent *extents = map->branches[place.branch].extents;
    for (uint32_t left = map->branches[place.branch].count; left > 1; left -= left / 2)
        place.index += left / 2 * (extent_end(extents[place.index + left / 2 - 1]) <= key);
    return place;
}

/* Likewise, with no search if it is at `hint`, which may be any place or none. */
static struct extents_place seek_from(const struct extents *map, struct extents_place hint,
                                      uint32_t key)
{
    if (hint.branch >= map->branch_count || hint.index == 0 ||
        hint.index >= map->branches[hint.branch].count)
        return seek(map, key);
    const struct extent *extent = &map->branches[hint.branch].extents[hint.index];
    return extent_end(extent[-1]) <= key && key < extent_end(*extent) ? hint : seek(map, key);
}

static struct extent *extent_at(const struct extents *map, struct extents_place place)
{
    if (place.branch >= map->branch_count)
        return NULL;
    return &map->branches[place.branch].extents[place.index];
}

static void refresh(struct extents_branch *branch)
{
    branch->end = extent_end(branch->extents[branch->count - 1]);
}

static void replace(struct extents *map, struct extents_place place, struct extent extent)
{
    struct extents_branch *branch = &map->branches[place.branch];

    map->keys += extent.count - branch->extents[place.index].count;
    branch->extents[place.index] = extent;
    refresh(branch);
}

static void resize(struct extents_branch *branch, uint32_t capacity)
{
    branch->capacity = (uint16_t)min32(capacity, BRANCH_EXTENTS);
    branch->extents = memory_resize(branch->extents, branch->capacity, sizeof *branch->extents);
}

static struct extents_branch *insert_branch(struct extents *map, uint32_t at)
{
    if (map->branch_count == 0 || is_power_of_two(map->branch_count))
        map->branches =
            memory_resize(map->branches, (size_t)map->branch_count * 2, sizeof *map->branches);
    memmove(&map->branches[at + 1], &map->branches[at],
            (map->branch_count++ - at) * sizeof *map->branches);
    map->branches[at] = (struct extents_branch){0};
    return &map->branches[at];
}

/* Splits a full branch and returns what `place` has become. Appending leaves the branch full. */
static struct extents_place split(struct extents *map, struct extents_place place)
{
    uint32_t kept = place.index == BRANCH_EXTENTS ? BRANCH_EXTENTS : BRANCH_EXTENTS / 2;
    struct extents_branch *right = insert_branch(map, place.branch + 1);
    struct extents_branch *left = right - 1;

    resize(right, BRANCH_EXTENTS);
    right->count = (uint16_t)(BRANCH_EXTENTS - kept);
    right->end = left->end;
    memcpy(right->extents, left->extents + kept, right->count * sizeof *right->extents);
    left->count = (uint16_t)kept;
    refresh(left);
    return place.index < kept ? place
                              : (struct extents_place){place.branch + 1, place.index - kept};
}

static void insert(struct extents *map, struct extents_place place, struct extent extent)
{
    if (map->branch_count == 0)
        insert_branch(map, 0);
    else if (place.branch == map->branch_count)
        place = (struct extents_place){place.branch - 1, map->branches[place.branch - 1].count};
    if (map->branches[place.branch].count == BRANCH_EXTENTS)
        place = split(map, place);

    struct extents_branch *branch = &map->branches[place.branch];
    if (branch->count == branch->capacity)
        resize(branch, max32(1, branch->capacity * 2U));
    memmove(&branch->extents[place.index + 1], &branch->extents[place.index],
            (branch->count++ - place.index) * sizeof extent);
    branch->extents[place.index] = extent;
    refresh(branch);
    map->count++;
    map->keys += extent.count;
}

/* Deletes an extent and returns the place of the next. */
static struct extents_place erase(struct extents *map, struct extents_place place)
{
    struct extents_branch *branch = &map->branches[place.branch];

    map->count--;
    map->keys -= branch->extents[place.index].count;
    memmove(&branch->extents[place.index], &branch->extents[place.index + 1],
            (--branch->count - place.index) * sizeof *branch->extents);
    if (branch->count == 0) {
        free(branch->extents);
        memmove(branch, branch + 1, (--map->branch_count - place.branch) * sizeof *branch);
        return (struct extents_place){place.branch, 0};
    }
    if (branch->count < branch->capacity / 4)
        resize(branch, branch->capacity / 2U);
    refresh(branch);
    return place.index < branch->count ? place : (struct extents_place){place.branch + 1, 0};
}

static struct extent tail_from(struct extent extent, uint32_t key)
{
    return (struct extent){key, extent_end(extent) - key, extent.value + (key - extent.start)};
}

/* Empties [start, end) and returns the place of the first extent after it. */
static struct extents_place carve(struct extents *map, uint32_t start, uint32_t end)
{
    struct extents_place place = seek(map, start);
    const struct extent *extent = extent_at(map, place);

    if (extent && extent->start < start) {
        struct extent whole = *extent;
        replace(map, place, (struct extent){whole.start, start - whole.start, whole.value});
        if (extent_end(whole) > end)
            insert(map, (struct extents_place){place.branch, place.index + 1},
                   tail_from(whole, end));
        place = seek(map, start);
    }
    while ((extent = extent_at(map, place)) && extent_end(*extent) <= end)
        place = erase(map, place);
    if (extent && extent->start < end)
        replace(map, place, tail_from(*extent, end));
    return place;
}

static bool continues(struct extent left, struct extent right)
{
    return extent_end(left) == right.start && left.value + left.count == right.value;
}

static bool step_back(const struct extents *map, struct extents_place *place)
{
    if (place->index == 0 && place->branch == 0)
        return false;
    if (place->index == 0)
        place->index = map->branches[--place->branch].count;
    place->index--;
    return true;
}

void extents_set(struct extents *map, uint32_t start, uint32_t count, uint64_t value)
{
    struct extent added = {start, count, value};

    assert(count <= EXTENTS_END - start);
    if (count == 0)
        return;
    struct extents_place place = carve(map, start, start + count);
    const struct extent *next = extent_at(map, place);
    if (next && continues(added, *next)) {
        added.count += next->count;
        place = erase(map, place);
    }
    struct extents_place before = place;
    const struct extent *previous = step_back(map, &before) ? extent_at(map, before) : NULL;
    if (previous && continues(*previous, added))
        replace(map, before,
                (struct extent){previous->start, previous->count + added.count, previous->value});
    else
        insert(map, place, added);
}

void extents_add(struct extents *set, uint32_t start, uint32_t count)
{
    extents_set(set, start, count, start);
}

void extents_remove(struct extents *map, uint32_t start, uint32_t count)
{
    if (count > 0)
        carve(map, start, start + min32(count, EXTENTS_END - start));
}

void extents_clear(struct extents *map)
{
    for (uint32_t i = 0; i < map->branch_count; i++)
        free(map->branches[i].extents);
    free(map->branches);
    *map = (struct extents){0};
}

void extents_merge(struct extents *map, const struct extents *other)
{
    EXTENTS_ALL (extent, other)
        extents_set(map, extent.start, extent.count, extent.value);
}

struct extents extents_take(struct extents *map)
{
    struct extents taken = *map;

    *map = (struct extents){0};
    return taken;
}

bool extents_step(const struct extents *map, struct extents_place *hint, uint32_t from,
                  uint32_t end, struct extent *found)
{
    if (from >= end)
        return false;
    *hint = seek_from(map, *hint, from);
    const struct extent *extent = extent_at(map, *hint);
    hint->index++;
    if (!extent || extent->start >= end)
        return false;
    *found = tail_from(*extent, max32(from, extent->start));
    found->count = min32(found->count, end - found->start);
    return true;
}

bool extents_next(const struct extents *map, uint32_t from, uint32_t end, struct extent *found)
{
    return extents_step(map, &(struct extents_place){0}, from, end, found);
}

bool extents_at(const struct extents *map, uint32_t from, uint32_t end, struct extent *found)
{
    bool any = extents_next(map, from, end, found);

    if (any && found->start == from)
        return true;
    *found = (struct extent){from, (any ? found->start : end) - from, 0};
    return false;
}

bool extents_get(const struct extents *map, uint32_t key, uint64_t *value)
{
    struct extent found;

    if (!extents_next(map, key, key + 1, &found))
        return false;
    *value = found.value;
    return true;
}

bool extents_overlap(const struct extents *map, uint32_t start, uint32_t count)
{
    struct extent found;

    return extents_next(map, start, start + count, &found);
}
