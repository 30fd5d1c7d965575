#include "benchmarks/wear/footage.h"

#include "tests/support/prng.h"

/* Two turns, so that a turn from anywhere is in one piece. */
static const uint8_t *loop(void)
{
    static uint8_t bytes[2 * FOOTAGE_BYTES];

    if (load16(bytes) == 0) {
        prng_fill(&(struct prng){1}, bytes, FOOTAGE_BYTES);
        for (uint32_t i = 0; i < FOOTAGE_SECTORS; i++)
            store16(bytes + sector_bytes(i), i + 1);
        memcpy(bytes + FOOTAGE_BYTES, bytes, FOOTAGE_BYTES);
    }
    return bytes;
}

const uint8_t *footage_at(uint64_t position)
{
    return loop() + position % FOOTAGE_BYTES;
}

const uint8_t *footage_sector(uint16_t stamp)
{
    return loop() + sector_bytes(stamp - 1U);
}

/* Both ends are enough: a file's last sector loses its end, and nothing edits a sector's middle. */
uint16_t footage_stamp(const uint8_t *sector)
{
    const size_t last = SECTOR_BYTES - 8;
    uint16_t stamp = load16(sector);

    if (stamp == 0 || stamp > FOOTAGE_SECTORS)
        return 0;
    const uint8_t *model = footage_sector(stamp);
    return load64(sector) == load64(model) && load64(sector + last) == load64(model + last) ? stamp
                                                                                            : 0;
}
