/* The inner loops have a fixed length, so that compilers vectorise them at -O2 on any machine. */
#include "journal/delta.h"

#include <lz4.h>

#define BLOCK_BYTES 128U

void delta_xor(uint8_t *restrict into, const uint8_t *restrict other, uint32_t sectors)
{
    for (; sectors > 0; sectors--, into += SECTOR_BYTES, other += SECTOR_BYTES)
        for (size_t i = 0; i < SECTOR_BYTES; i++)
            into[i] ^= other[i];
}

/* Counts the bytes that differ from their neighbour: runs of zeros or ones cost LZ4 nothing. */
static size_t count_edges(const uint8_t *bytes, size_t length)
{
    size_t edges = 0;

    for (size_t at = 0; at + BLOCK_BYTES < length; at += BLOCK_BYTES) {
        uint8_t block = 0;
        for (size_t i = 0; i < BLOCK_BYTES; i++)
            block = (uint8_t)(block + (bytes[at + i] != bytes[at + i + 1]));
        edges += block;
    }
    return edges;
}

size_t delta_pack(uint8_t *packed, const uint8_t *difference, uint32_t sectors)
{
    size_t length = sector_bytes(sectors);

    if (count_edges(difference, length) > length / 2)
        return 0;
    return (size_t)LZ4_compress_default((const char *)difference, (char *)packed, (int)length,
                                        (int)(length / 4));
}

bool delta_unpack(uint8_t *difference, const uint8_t *packed, size_t packed_bytes, uint32_t sectors)
{
    int length = (int)sector_bytes(sectors);

    return LZ4_decompress_safe((const char *)packed, (char *)difference, (int)packed_bytes,
                               length) == length;
}
