#include "base/codec.h"

#include <string.h>

void encode_number(struct encoder *encoder, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        ARRAY_PUSH(encoder, (uint8_t)(number | 0x80));
    ARRAY_PUSH(encoder, (uint8_t)number);
}

uint8_t *encode_empty_blob(struct encoder *encoder, size_t length_bytes)
{
    encode_number(encoder, length_bytes);
    encoder->items =
        memory_reserve(encoder->items, &encoder->capacity, encoder->count + length_bytes, 1);
    encoder->count += length_bytes;
    return encoder->items + encoder->count - length_bytes;
}

void encode_blob(struct encoder *encoder, const void *bytes, size_t length_bytes)
{
    uint8_t *into = encode_empty_blob(encoder, length_bytes);

    if (length_bytes > 0)
        memcpy(into, bytes, length_bytes);
}

/* Each extent is told relative to the end of the one before; a value's step is zigzag-coded. */
void encode_extents(struct encoder *encoder, const struct extents *map)
{
    struct extent last = {0};

    encode_number(encoder, map->count);
    EXTENTS_ALL (extent, map) {
        uint64_t step = extent.value - (last.value + last.count);
        encode_number(encoder, extent.start - extent_end(last));
        encode_number(encoder, extent.count);
        encode_number(encoder, (step << 1) ^ (0 - (step >> 63)));
        last = extent;
    }
}

uint64_t decode_number(struct decoder *decoder, uint64_t limit)
{
    uint64_t number = 0;

    for (unsigned shift = 0; shift < 64 && decoder->left_bytes > 0 && !decoder->failed;
         shift += 7) {
        uint8_t byte = *decoder->next++;
        decoder->left_bytes--;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (number > limit)
            break;
        if (byte < 0x80)
            return number;
    }
    decoder->failed = true;
    return 0;
}

struct decoder decode_blob(struct decoder *decoder)
{
    size_t length_bytes = (size_t)decode_number(decoder, SIZE_MAX);

    if (length_bytes > decoder->left_bytes)
        decoder->failed = true;
    if (decoder->failed)
        return (struct decoder){.failed = true};
    struct decoder blob = {decoder->next, length_bytes, false};
    decoder->next += length_bytes;
    decoder->left_bytes -= length_bytes;
    return blob;
}

void decode_extents(struct decoder *decoder, struct extents *map, uint32_t key_limit)
{
    struct extent last = {0};

    for (uint64_t left = decode_number(decoder, UINT32_MAX); left > 0; left--) {
        struct extent extent = {.start = extent_end(last)};
        extent.start += (uint32_t)decode_number(decoder, key_limit - extent.start);
        extent.count = (uint32_t)decode_number(decoder, key_limit - extent.start);
        uint64_t step = decode_number(decoder, UINT64_MAX);
        if (decoder->failed)
            return;
        extent.value = last.value + last.count + ((step >> 1) ^ (0 - (step & 1)));
        extents_set(map, extent.start, extent.count, extent.value);
        last = extent;
    }
}

void encode_changes(struct encoder *encoder, const struct extents *map,
                    const struct extents *changed, bool is_snapshot)
{
    struct extents part = {0};

    encode_extents(encoder, is_snapshot ? &part : changed);
    if (!is_snapshot)
        EXTENTS_ALL (keys, changed)
            EXTENTS_EACH (extent, map, keys.start, extent_end(keys))
                extents_set(&part, extent.start, extent.count, extent.value);
    encode_extents(encoder, is_snapshot ? map : &part);
    extents_clear(&part);
}

void decode_changes(struct decoder *decoder, struct extents *map, uint32_t key_limit)
{
    struct extents changed = {0};

    decode_extents(decoder, &changed, key_limit);
    EXTENTS_ALL (keys, &changed)
        extents_remove(map, keys.start, keys.count);
    extents_clear(&changed);
    decode_extents(decoder, map, key_limit);
}
