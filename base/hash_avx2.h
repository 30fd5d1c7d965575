/*
 * XXH3-64, compiled here for AVX2 with its loops unrolled. That is half as fast again as the one
 * that libxxhash picks at run time, and every byte of a recording is hashed three times.
 */
#ifndef FATFTL_BASE_HASH_AVX2_H
#define FATFTL_BASE_HASH_AVX2_H

#include <stddef.h>
#include <stdint.h>

/* Only GCC lets one file choose its instructions in this way. */
#if defined(__x86_64__) && !defined(__clang__)
#define HASH_HAS_AVX2
#endif

/* Only with HASH_HAS_AVX2, and on a processor that has AVX2. */
uint64_t hash_avx2(const void *bytes, size_t length_bytes, uint64_t seed);

#endif
