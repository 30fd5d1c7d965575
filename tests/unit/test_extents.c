/* The extent map and the bitmap, against arrays. */
#include <criterion/criterion.h>

#include "base/bitmap.h"
#include "base/codec.h"
#include "tests/support/prng.h"
#include "tests/unit/expect.h"

#define KEYS 30000
#define ABSENT 0

struct pair {
    struct extents map;
    uint32_t base; /* the key of values[0] */
    uint64_t values[KEYS];
};

static bool continues(const struct pair *pair, uint32_t i)
{
    uint64_t before = pair->values[i - 1];
    return pair->values[i] == (before == ABSENT ? ABSENT : before + 1);
}

static void expect_stretch(const struct pair *pair, uint32_t from, uint32_t end)
{
    struct extent found;
    uint32_t stop = from + 1;
    while (stop < end && continues(pair, stop))
        stop++;
    bool present = pair->values[from] != ABSENT;
    CHECK(extents_at(&pair->map, pair->base + from, pair->base + end, &found) == present);
    CHECK(found.start == pair->base + from && found.count == stop - from);
    CHECK(!present || found.value == pair->values[from]);
    CHECK(extents_overlap(&pair->map, pair->base + from, end - from) == (present || stop < end));
    uint64_t value = ABSENT;
    CHECK(extents_get(&pair->map, pair->base + from, &value) == present);
    CHECK(!present || value == pair->values[from]);
}

static void expect_equal(const struct pair *pair, const struct extents *map)
{
    uint32_t keys = 0;
    uint32_t runs = 0;
    for (uint32_t i = 0; i < KEYS; i++) {
        keys += pair->values[i] != ABSENT;
        runs += pair->values[i] != ABSENT && (i == 0 || !continues(pair, i));
    }
    CHECK(map->keys == keys && map->count == runs);
    EXTENTS_ALL (extent, map) {
        for (uint32_t i = 0; i < extent.count; i++)
            CHECK(pair->values[extent.start - pair->base + i] == extent.value + i);
        keys -= extent.count;
    }
    CHECK(keys == 0);
}

static void change(struct pair *pair, struct prng *prng, uint32_t longest)
{
    uint32_t start = (uint32_t)prng_below(prng, KEYS);
    uint32_t count = min32(KEYS - start, (uint32_t)prng_below(prng, longest + 1));
    bool removes = prng_percent(prng, 30);
    /* Few tags, so that neighbours often continue each other. */
    uint64_t value = extent_tagged((uint32_t)prng_between(prng, 1, 3), start);
    if (removes)
        extents_remove(&pair->map, pair->base + start, count);
    else
        extents_set(&pair->map, pair->base + start, count, value);
    for (uint32_t i = 0; i < count; i++)
        pair->values[start + i] = removes ? ABSENT : value + i;
}

static void expect_copies_equal(const struct pair *pair)
{
    struct encoder encoder = {0};
    struct extents copy = {0};
    encode_extents(&encoder, &pair->map);
    struct decoder decoder = {encoder.items, encoder.count, false};
    decode_extents(&decoder, &copy, EXTENTS_END);
    CHECK(!decoder.failed && decoder.left_bytes == 0);
    expect_equal(pair, &copy);
    extents_clear(&copy);
    extents_merge(&copy, &pair->map);
    expect_equal(pair, &copy);
    extents_clear(&copy);
    ARRAY_FREE(&encoder);
}

Test(extents, behave_as_an_array_at_both_ends_of_the_key_space)
{
    for (unsigned seed = 0; seed < 6; seed++) {
        struct prng prng = {seed};
        struct pair *pair = memory_zeroed(1, sizeof *pair);
        pair->base = seed % 2 ? EXTENTS_END - KEYS : 0;
        for (unsigned step = 0; step < 40000; step++) {
            change(pair, &prng, step % 4000 == 3999 ? KEYS / 2 : 1U << seed);
            uint32_t from = (uint32_t)prng_below(&prng, KEYS);
            expect_stretch(pair, from, min32(KEYS, from + (uint32_t)prng_between(&prng, 1, 99)));
            if (step % 2000 == 0) {
                in_case("seed %u, from step %u", seed, step);
                expect_equal(pair, &pair->map);
            }
        }
        expect_copies_equal(pair);
        extents_clear(&pair->map);
        free(pair);
    }
}

Test(bitmap, behaves_as_an_array)
{
    enum {
        CHUNKS = 20,
        CHUNK_BITS = 200,
        BITS = CHUNKS * CHUNK_BITS
    };
    bool bits[BITS] = {0};
    struct prng prng = {1};
    struct bitmap bitmap;
    bitmap_init(&bitmap, CHUNKS, CHUNK_BITS);
    for (unsigned step = 0; step < 30000; step++) {
        uint32_t start = (uint32_t)prng_below(&prng, BITS);
        uint32_t count = min32(BITS - start, (uint32_t)prng_below(&prng, step % 3 ? 70 : 700));
        bool value = prng_percent(&prng, 50);
        bitmap_fill(&bitmap, start, count, value);
        memset(bits + start, value, count);
        uint32_t from = (uint32_t)prng_below(&prng, BITS);
        uint32_t end = (uint32_t)prng_between(&prng, from, BITS);
        const bool *first = memchr(bits + from, value, end - from);
        CHECK(bitmap_find(&bitmap, from, end, value) == (first ? first - bits : end));
    }
    bitmap_free(&bitmap);
}
