#include "tests/fuzz/input.h"

#include <inttypes.h>
#include <stdio.h>

#include "tests/support/exfat_fields.h"
#include "tests/support/prng.h"

#define SLOT_BYTES 32U

enum poke {
    POKE_BYTES,
    POKE_SMALL_WORD, /* a cluster number, most likely */
    POKE_FILL,
    POKE_COPY_SLOT,
    POKE_COPY_SECTOR,
    POKE_NOISE,
    POKE_KINDS,
};

uint32_t input_below(struct input *input, uint32_t limit)
{
    uint32_t value = 0;
    for (uint32_t rest = limit - 1; rest && input->left_bytes; rest >>= 8, input->left_bytes--)
        value = value << 8 | *input->next++;
    return value % limit;
}

static uint64_t read_target(struct input *input, const struct disk *disk,
                            const struct targets *targets, uint8_t *sector)
{
    uint64_t offset = targets->items[input_below(input, (uint32_t)targets->count)];
    MUST(disk->read(disk->context, sector, SECTOR_BYTES, offset));
    return offset;
}

/* No search would find the checksums that lead on into exFAT's parser. */
static void seal_sets(uint8_t *sector)
{
    for (uint32_t at = 0; at < SECTOR_BYTES; at += SLOT_BYTES)
        if (sector[at] == XTYPE_FILE &&
            at + (sector[at + XSET_SECONDARIES] + 1U) * SLOT_BYTES <= SECTOR_BYTES)
            store16(sector + at + XSET_CHECKSUM, xset_checksum(sector + at));
}

uint64_t input_poke(struct input *input, const struct disk *disk, const struct targets *targets)
{
    uint8_t sector[SECTOR_BYTES];
    uint8_t other[SECTOR_BYTES];
    uint64_t offset = read_target(input, disk, targets, sector);
    uint32_t at = input_below(input, SECTOR_BYTES);
    enum poke kind = input_below(input, POKE_KINDS);
    if (kind == POKE_BYTES) {
        for (uint32_t end = min32(SECTOR_BYTES, at + 1 + input_below(input, 8)); at < end; at++)
            sector[at] = (uint8_t)input_below(input, 256);
    } else if (kind == POKE_SMALL_WORD) {
        store32(sector + round_down32(at, 4), input_below(input, 256));
    } else if (kind == POKE_FILL) {
        uint32_t length = input_below(input, SECTOR_BYTES - at + 1);
        memset(sector + at, (int)input_below(input, 256), length);
    } else if (kind == POKE_COPY_SLOT) {
        read_target(input, disk, targets, other);
        memcpy(sector + round_down32(at, SLOT_BYTES),
               other + SLOT_BYTES * input_below(input, SECTOR_BYTES / SLOT_BYTES), SLOT_BYTES);
    } else if (kind == POKE_COPY_SECTOR) {
        read_target(input, disk, targets, sector);
    } else {
        prng_fill(&(struct prng){at}, sector, sizeof sector);
    }
    if (input_below(input, 2))
        seal_sets(sector);
    if (getenv("FATFTL_TEST_VERBOSE"))
        fprintf(stderr, "poke of kind %d at %" PRIu64 " + %u\n", kind, offset, at);
    MUST(disk->write(disk->context, sector, sizeof sector, offset));
    return offset;
}

void targets_add_written(struct targets *targets, const struct disk *disk, uint64_t from,
                         uint64_t end)
{
    for (uint64_t offset = from; offset < end; offset += SECTOR_BYTES) {
        uint8_t sector[SECTOR_BYTES];
        MUST(disk->read(disk->context, sector, sizeof sector, offset));
        if (!bytes_zero(sector, sizeof sector))
            ARRAY_PUSH(targets, offset);
    }
}
