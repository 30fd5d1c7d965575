/* A seeded generator, so that a failure replays from its seed. `(struct prng){seed}` starts one. */
#ifndef FATFTL_TESTS_SUPPORT_PRNG_H
#define FATFTL_TESTS_SUPPORT_PRNG_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct prng {
    uint64_t state;
};

uint64_t prng_next(struct prng *prng);

/* In [0, limit); the limit is not 0. */
uint64_t prng_below(struct prng *prng, uint64_t limit);

/* In [low, high]. */
uint64_t prng_between(struct prng *prng, uint64_t low, uint64_t high);

bool prng_percent(struct prng *prng, unsigned percent);

/* Bytes that do not compress. */
void prng_fill(struct prng *prng, void *buffer, size_t length_bytes);

#endif
