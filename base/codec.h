/*
 * Variable-length encoding for what a checkpoint holds. A number is seven bits a byte, low bits
 * first, with the top bit set on all bytes but the last.
 */
#ifndef FATFTL_BASE_CODEC_H
#define FATFTL_BASE_CODEC_H

#include "base/extents.h"
#include "base/memory.h"

struct encoder {
    ARRAY_OF(uint8_t);
};

/* Bad input sets `failed` and yields zeros from then on, so callers check once, at the end. */
struct decoder {
    const uint8_t *next;
    size_t left_bytes;
    bool failed;
};

void encode_number(struct encoder *encoder, uint64_t number);
void encode_blob(struct encoder *encoder, const void *bytes, size_t length_bytes);
/* Returns the blob's bytes, for the caller to fill before it encodes any more. */
uint8_t *encode_empty_blob(struct encoder *encoder, size_t length_bytes);
void encode_extents(struct encoder *encoder, const struct extents *map);

/* The keys that changed, and then what the map now has for them; or for a snapshot, all of it. */
void encode_changes(struct encoder *encoder, const struct extents *map,
                    const struct extents *changed, bool is_snapshot);

/* Fails on a number above `limit`. */
uint64_t decode_number(struct decoder *decoder, uint64_t limit);

/* Returns a decoder over the blob's bytes, which stay where they are. */
struct decoder decode_blob(struct decoder *decoder);

/* Sets the extents in `map`. Fails on a key at or past `key_limit`. */
void decode_extents(struct decoder *decoder, struct extents *map, uint32_t key_limit);

void decode_changes(struct decoder *decoder, struct extents *map, uint32_t key_limit);

#endif
