#include "tests/support/prng.h"

#include <string.h>

/* SplitMix64, from Steele, Lea and Flood, "Fast Splittable Pseudorandom Number Generators". */
uint64_t prng_next(struct prng *prng)
{
    uint64_t value = prng->state += UINT64_C(0x9E3779B97F4A7C15);
    value = (value ^ value >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    value = (value ^ value >> 27) * UINT64_C(0x94D049BB133111EB);
    return value ^ value >> 31;
}

uint64_t prng_below(struct prng *prng, uint64_t limit)
{
    return prng_next(prng) % limit;
}

uint64_t prng_between(struct prng *prng, uint64_t low, uint64_t high)
{
    return low + prng_below(prng, high - low + 1);
}

bool prng_percent(struct prng *prng, unsigned percent)
{
    return prng_below(prng, 100) < percent;
}

void prng_fill(struct prng *prng, void *buffer, size_t length_bytes)
{
    struct prng local = *prng;
    uint8_t *next = buffer;
    uint64_t word = prng_next(&local);
    for (; length_bytes >= sizeof word; length_bytes -= sizeof word, next += sizeof word) {
        memcpy(next, &word, sizeof word);
        word = prng_next(&local);
    }
    memcpy(next, &word, length_bytes);
    *prng = local;
}
