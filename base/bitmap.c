#include "base/bitmap.h"

#include "base/bytes.h"
#include "base/memory.h"

void bitmap_init(struct bitmap *bitmap, uint32_t chunk_count, uint32_t chunk_bits)
{
    bitmap->chunk_bits = chunk_bits;
    bitmap->chunk_count = chunk_count;
    bitmap->set_bits = memory_zeroed(chunk_count, sizeof *bitmap->set_bits);
    bitmap->words = memory_zeroed(chunk_count, sizeof *bitmap->words);
}

void bitmap_free(struct bitmap *bitmap)
{
    for (uint32_t chunk = 0; chunk < bitmap->chunk_count; chunk++)
        free(bitmap->words[chunk]);
    free(bitmap->words);
    free(bitmap->set_bits);
    *bitmap = (struct bitmap){0};
}

/* Returns how many bits changed. */
static uint32_t fill_words(uint64_t *words, uint32_t bit, uint32_t end, bool value)
{
    uint32_t changed = 0;

    while (bit < end) {
        uint32_t count = min32(64 - bit % 64, end - bit);
        uint64_t mask = (UINT64_MAX >> (64 - count)) << (bit % 64);
        uint64_t flips = (value ? ~words[bit / 64] : words[bit / 64]) & mask;
        words[bit / 64] ^= flips;
        changed += (uint32_t)__builtin_popcountll(flips);
        bit += count;
    }
    return changed;
}

static void fill_chunk(struct bitmap *bitmap, uint32_t chunk, uint32_t bit, uint32_t end,
                       bool value)
{
    uint32_t *set_bits = &bitmap->set_bits[chunk];
    uint64_t **words = &bitmap->words[chunk];
    uint32_t uniform = value ? bitmap->chunk_bits : 0;

    if (*set_bits == uniform || end - bit == bitmap->chunk_bits) {
        *set_bits = uniform;
    } else {
        if (!*words) {
            *words = memory_zeroed((size_t)divide_up(bitmap->chunk_bits, 64), sizeof **words);
            fill_words(*words, 0, *set_bits, true);
        }
        uint32_t changed = fill_words(*words, bit, end, value);
        *set_bits = value ? *set_bits + changed : *set_bits - changed;
    }
    if (*set_bits == uniform) {
        free(*words);
        *words = NULL;
    }
}

void bitmap_fill(struct bitmap *bitmap, uint32_t start, uint32_t count, bool value)
{
    while (count > 0) {
        uint32_t bit = start % bitmap->chunk_bits;
        uint32_t step = min32(count, bitmap->chunk_bits - bit);
        fill_chunk(bitmap, start / bitmap->chunk_bits, bit, bit + step, value);
        start += step;
        count -= step;
    }
}

uint32_t bitmap_find(const struct bitmap *bitmap, uint32_t from, uint32_t end, bool value)
{
    while (from < end) {
        uint32_t chunk = from / bitmap->chunk_bits;
        uint32_t bit = from % bitmap->chunk_bits;
        uint32_t step = bitmap->chunk_bits - bit;
        const uint64_t *words = bitmap->words[chunk];

        if (words) {
            uint64_t word = (value ? words[bit / 64] : ~words[bit / 64]) >> (bit % 64);
            step = min32(step, 64 - bit % 64);
            if (word && (uint32_t)__builtin_ctzll(word) < step)
                return min32(end, from + (uint32_t)__builtin_ctzll(word));
        } else if ((bitmap->set_bits[chunk] != 0) == value) {
            return from;
        }
        from += step;
    }
    return end;
}
