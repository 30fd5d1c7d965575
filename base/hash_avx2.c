#include "base/hash_avx2.h"

#ifdef HASH_HAS_AVX2

#pragma GCC target("avx2")
#pragma GCC optimize("unroll-loops")

#define XXH_INLINE_ALL
#define XXH_VECTOR XXH_AVX2
/* A record has left the caches by the time that it is placed. */
#define XXH_PREFETCH_DIST 1536
#include <xxhash.h>

uint64_t hash_avx2(const void *bytes, size_t length_bytes, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, length_bytes, seed);
}

#endif
