/*
 * Footage that costs nothing to make or to keep: a loop of noise, in which each sector is stamped
 * with its place. A card need remember only the stamp, so 32 GB of it fits in 128 MB.
 */
#ifndef FATFTL_BENCHMARKS_WEAR_FOOTAGE_H
#define FATFTL_BENCHMARKS_WEAR_FOOTAGE_H

#include "base/bytes.h"

/* A prime, so that new footage seldom lands on its own likeness. */
#define FOOTAGE_SECTORS 509U
#define FOOTAGE_BYTES ((size_t)FOOTAGE_SECTORS * SECTOR_BYTES)

/* FOOTAGE_BYTES of the loop, from any position. */
const uint8_t *footage_at(uint64_t position);

/* 0 if the sector is not footage. */
uint16_t footage_stamp(const uint8_t *sector);
const uint8_t *footage_sector(uint16_t stamp);

#endif
