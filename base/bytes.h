/* Little-endian fields and the arithmetic of sizes. */
#ifndef FATFTL_BASE_BYTES_H
#define FATFTL_BASE_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)

/* Volume and card are both addressed in sectors of this size, whatever a filesystem uses. */
#define SECTOR_BYTES 512U

static inline uint16_t load16(const uint8_t *p)
{
    return (uint16_t)(p[0] | p[1] << 8);
}

static inline uint32_t load32(const uint8_t *p)
{
    return load16(p) | (uint32_t)load16(p + 2) << 16;
}

static inline uint64_t load64(const uint8_t *p)
{
    return load32(p) | (uint64_t)load32(p + 4) << 32;
}

static inline void store16(uint8_t *p, uint32_t value)
{
    p[0] = (uint8_t)value;
    p[1] = (uint8_t)(value >> 8);
}

static inline void store32(uint8_t *p, uint32_t value)
{
    store16(p, value);
    store16(p + 2, value >> 16);
}

static inline void store64(uint8_t *p, uint64_t value)
{
    store32(p, (uint32_t)value);
    store32(p + 4, (uint32_t)(value >> 32));
}

static inline uint32_t min32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static inline uint64_t min64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline uint64_t divide_up(uint64_t value, uint64_t step)
{
    return (value + step - 1) / step;
}

static inline uint64_t round_up(uint64_t value, uint64_t step)
{
    return divide_up(value, step) * step;
}

static inline uint32_t round_up32(uint32_t value, uint32_t step)
{
    return (uint32_t)round_up(value, step);
}

static inline uint32_t round_down32(uint32_t value, uint32_t step)
{
    return value - value % step;
}

static inline bool is_power_of_two(uint64_t value)
{
    return value && !(value & (value - 1));
}

static inline uint64_t sector_offset(uint32_t sector)
{
    return (uint64_t)sector * SECTOR_BYTES;
}

/* The length of a run of sectors that is held in memory. */
static inline size_t sector_bytes(uint32_t sectors)
{
    return (size_t)sectors * SECTOR_BYTES;
}

/* Whether every byte equals the first. */
static inline bool bytes_uniform(const uint8_t *p, size_t length)
{
    return length < 2 || memcmp(p, p + 1, length - 1) == 0;
}

static inline bool bytes_zero(const uint8_t *p, size_t length)
{
    return length == 0 || (p[0] == 0 && bytes_uniform(p, length));
}

#endif
