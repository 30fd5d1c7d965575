/* Hashes of long inputs. */
#ifndef FATFTL_BASE_HASH_H
#define FATFTL_BASE_HASH_H

#include <stddef.h>
#include <stdint.h>

/* XXH3-64, with the widest vector instructions that this processor has. */
uint64_t hash_bulk(const void *bytes, size_t length_bytes);
uint64_t hash_bulk_seeded(const void *bytes, size_t length_bytes, uint64_t seed);

/* The XOR of the numbers of the sectors that have odd parity. A flipped bit changes it by its own.
 */
uint32_t hash_locator(const uint8_t *bytes, uint32_t length_bytes);

#endif
