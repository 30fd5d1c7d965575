#include "config.h"

#include "base/hash.h"

#include "base/bytes.h"

/* The first of these renames XXH3_64bits to a function that picks its instructions at run time. */
#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#else
#include <xxhash.h>
#endif

uint64_t hash_bulk(const void *bytes, size_t length_bytes)
{
    return XXH3_64bits(bytes, length_bytes);
}

static bool has_odd_parity(const uint8_t *bytes, size_t length)
{
    uint8_t sums[64] = {0};
    uint8_t sum = 0;
    size_t at = 0;

    for (; at + sizeof sums <= length; at += sizeof sums)
        for (size_t i = 0; i < sizeof sums; i++)
            sums[i] ^= bytes[at + i];
    for (size_t i = 0; i < sizeof sums; i++)
        sum ^= sums[i];
    for (; at < length; at++)
        sum ^= bytes[at];
    return __builtin_parity(sum);
}

uint32_t hash_locator(const uint8_t *bytes, uint32_t length_bytes)
{
    uint32_t sum = 0;

    for (uint32_t at = SECTOR_BYTES; at < length_bytes; at += SECTOR_BYTES)
        if (has_odd_parity(bytes + at, min32(SECTOR_BYTES, length_bytes - at)))
            sum ^= at / SECTOR_BYTES;
    return sum;
}
