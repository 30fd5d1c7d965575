/* The difference between two versions of a block: their XOR, compressed with LZ4. */
#ifndef FATFTL_JOURNAL_DELTA_H
#define FATFTL_JOURNAL_DELTA_H

#include "base/bytes.h"

#define DELTA_MAX_SECTORS 64U
#define DELTA_MAX_BYTES (DELTA_MAX_SECTORS * SECTOR_BYTES)

void delta_xor(uint8_t *restrict into, const uint8_t *restrict other, uint32_t sectors);

/* Returns the length of `packed`, or 0 if that would be more than a quarter of the block. */
size_t delta_pack(uint8_t *packed, const uint8_t *difference, uint32_t sectors);

/* False unless `packed` unpacks to exactly `sectors`. */
bool delta_unpack(uint8_t *difference, const uint8_t *packed, size_t packed_bytes,
                  uint32_t sectors);

#endif
