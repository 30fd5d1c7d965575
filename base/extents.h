/*
 * A sorted map from runs of 32-bit keys to runs of 64-bit values.
 *
 * An extent maps start + i to value + i, so it can be cut anywhere, and neighbours that continue
 * each other merge. A set is a map of keys to themselves. To label runs instead, put the label in
 * the high half of the value (extent_tagged). Look-ups cost O(log n), and an extent about 24 bytes.
 */
#ifndef FATFTL_BASE_EXTENTS_H
#define FATFTL_BASE_EXTENTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* One past the last key. */
#define EXTENTS_END UINT32_MAX

struct extent {
    uint32_t start;
    uint32_t count;
    uint64_t value;
};

/* All zeros is an empty map. */
struct extents {
    struct extents_branch *branches;
    uint32_t branch_count;
    uint32_t count; /* of extents */
    uint32_t keys;  /* that they cover */
};

static inline uint32_t extent_end(struct extent extent)
{
    return extent.start + extent.count;
}

static inline uint64_t extent_tagged(uint32_t tag, uint32_t low)
{
    return (uint64_t)tag << 32 | low;
}

static inline uint32_t extent_tag(uint64_t value)
{
    return (uint32_t)(value >> 32);
}

void extents_set(struct extents *map, uint32_t start, uint32_t count, uint64_t value);
void extents_add(struct extents *set, uint32_t start, uint32_t count);
void extents_remove(struct extents *map, uint32_t start, uint32_t count);
void extents_clear(struct extents *map);

/* Copies every extent of `other` over `map`. */
void extents_merge(struct extents *map, const struct extents *other);

/* Returns the map and leaves it empty. */
struct extents extents_take(struct extents *map);

/* The first extent that meets [from, end), cut to it. */
bool extents_next(const struct extents *map, uint32_t from, uint32_t end, struct extent *found);

/*
 * The stretch from `from`, up to `end`, that is one extent (true) or one gap (false). Either way
 * `found` holds its start and count.
 */
bool extents_at(const struct extents *map, uint32_t from, uint32_t end, struct extent *found);

bool extents_get(const struct extents *map, uint32_t key, uint64_t *value);
bool extents_overlap(const struct extents *map, uint32_t start, uint32_t count);

/* The place of an extent in a map, or with `branch` past the last one, the end of the map. */
struct extents_place {
    uint32_t branch;
    uint32_t index;
};

/* extents_next for a walk: `hint` saves most searches, and does no harm if the map has changed. */
bool extents_step(const struct extents *map, struct extents_place *hint, uint32_t from,
                  uint32_t end, struct extent *found);

/* Visits the extents that meet [from, end), cut to it. The body may change the map. */
#define EXTENTS_EACH(extent_, map, from, end)                                                      \
    for (struct extents_place extent_##_hint = {0}, *extent_##_walk = &extent_##_hint;             \
         extent_##_walk; extent_##_walk = NULL)                                                    \
        for (struct extent extent_ = {.start = (from)};                                            \
             extents_step((map), extent_##_walk, extent_end(extent_), (end), &(extent_));)

#define EXTENTS_ALL(extent_, map) EXTENTS_EACH (extent_, map, 0, EXTENTS_END)

#endif
