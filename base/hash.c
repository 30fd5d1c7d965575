#include "config.h"

#include "base/hash.h"

#include "base/bytes.h"
#include "base/hash_avx2.h"

/* The first of these renames the hashes to functions that pick their instructions at run time. */
#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#else
#include <xxhash.h>
#endif

uint64_t hash_bulk_seeded(const void *bytes, size_t length_bytes, uint64_t seed)
{
#ifdef HASH_HAS_AVX2
    if (__builtin_cpu_supports("avx2"))
        return hash_avx2(bytes, length_bytes, seed);
#endif
    return XXH3_64bits_withSeed(bytes, length_bytes, seed);
}

uint64_t hash_bulk(const void *bytes, size_t length_bytes)
{
    return hash_bulk_seeded(bytes, length_bytes, 0);
}

/* Parity does not depend on the order of a word's bytes. */
static uint64_t word_at(const uint8_t *bytes)
{
    uint64_t word;

    memcpy(&word, bytes, sizeof word);
    return word;
}

static bool has_odd_parity(const uint8_t *bytes, size_t length)
{
    uint64_t sum = 0;
    size_t at = 0;

    for (; at + 32 <= length; at += 32)
        sum ^= word_at(bytes + at) ^ word_at(bytes + at + 8) ^ word_at(bytes + at + 16) ^
               word_at(bytes + at + 24);
    for (; at < length; at++)
        sum ^= bytes[at];
    return __builtin_parityll(sum);
}

uint32_t hash_locator(const uint8_t *bytes, uint32_t length_bytes)
{
    uint32_t sum = 0;

    for (uint32_t at = SECTOR_BYTES; at < length_bytes; at += SECTOR_BYTES)
        if (has_odd_parity(bytes + at, min32(SECTOR_BYTES, length_bytes - at)))
            sum ^= at / SECTOR_BYTES;
    return sum;
}
