/* The check of a card's room, on cards in memory that lie about it in each known way. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "card/room.h"
#include "tests/nbd/scratch.h"
#include "tests/support/sparse.h"

#define BLOCK (64 * KIB)
#define NOWHERE UINT64_MAX

enum lie {
    WRAPS,
    DROPS,
    FAILS,
    HAS_ONE_SPARE_BLOCK,
    LIES
};

static struct {
    struct card card;
    enum lie lie;
    uint64_t real_bytes;
    uint64_t bad_offset;
    bool bad_fails;
    struct sparse flash; /* the real bytes and a spare block, XORed with a pattern */
    unsigned reads;
    unsigned writes;
} fake;

static uint64_t written[1000]; /* the place of each write */

static uint64_t place_in_flash(uint64_t offset)
{
    if (offset < fake.real_bytes || fake.lie == WRAPS)
        return offset % fake.real_bytes;
    return fake.lie == HAS_ONE_SPARE_BLOCK ? fake.real_bytes : NOWHERE;
}

/* So that a card of any size is full of data at no cost. */
static void scramble(uint8_t *bytes, size_t length_bytes, uint64_t place)
{
    for (size_t at = 0; at < length_bytes; at += SECTOR_BYTES)
        store64(bytes + at, load64(bytes + at) ^ (place + at + 1));
}

static int fake_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    uint64_t place = place_in_flash(offset);

    fake.reads++;
    cr_assert(offset + length_bytes <= card->size_bytes);
    memset(buffer, 0xFF, length_bytes);
    if (offset == fake.bad_offset)
        return fake.bad_fails ? -EIO : 0;
    if (place == NOWHERE)
        return fake.lie == FAILS ? -EIO : 0;
    sparse_read(&fake.flash, buffer, length_bytes, place);
    scramble(buffer, length_bytes, place);
    return 0;
}

static int fake_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    static uint8_t block[BLOCK];
    uint64_t place = place_in_flash(offset);

    fake.writes++;
    cr_assert(length_bytes == BLOCK && offset % BLOCK == 0 && offset < card->size_bytes - 2 * MIB);
    if (place != NOWHERE && offset != fake.bad_offset) {
        scramble(memcpy(block, buffer, BLOCK), BLOCK, place);
        sparse_write(&fake.flash, block, BLOCK, place);
        cr_assert(fake.writes < 1000);
        written[fake.writes] = place;
    }
    return 0;
}

static int fake_flush(struct card *card, const char *barrier)
{
    (void)card, (void)barrier;
    return 0;
}

/* Every place that was written must hold again what it did. */
static int check(uint64_t claimed_bytes, uint64_t real_bytes, enum lie lie)
{
    static const struct card_ops ops = {
        .read = fake_read, .write = fake_write, .flush = fake_flush};
    static uint8_t block[BLOCK];

    fake.card = (struct card){.ops = &ops, .name = "card", .size_bytes = claimed_bytes};
    fake.lie = lie;
    fake.real_bytes = real_bytes;
    fake.reads = fake.writes = 0;
    memset(written, 0, sizeof written);
    sparse_init(&fake.flash, real_bytes + BLOCK);
    int error = room_check(&fake.card, &scratch_report);
    for (unsigned i = 1; i <= fake.writes; i++) {
        sparse_read(&fake.flash, block, BLOCK, written[i]);
        cr_assert(bytes_zero(block, BLOCK), "%" PRIu64 " was left changed", written[i]);
    }
    sparse_free(&fake.flash);
    return error;
}

static void begin(void)
{
    scratch_enter();
    fake.bad_offset = NOWHERE;
}

TestSuite(room, .init = begin, .fini = scratch_leave);

static void expect_found_out(uint64_t claimed_bytes, uint64_t real_bytes, enum lie lie)
{
    char size[64];

    cr_assert_eq(check(claimed_bytes, real_bytes, lie), -ENOSPC, "lie %d: %" PRIu64 " of %" PRIu64,
                 lie, real_bytes, claimed_bytes);
    (void)snprintf(size, sizeof size, "(%" PRIu64 " bytes)", real_bytes);
    assert_reported(size);
    assert_reported(lie == WRAPS ? "overwrites earlier data" : "is lost");
    cr_assert_eq(remove("messages.log"), 0);
}

Test(room, each_lie_is_refused_with_the_real_size)
{
    struct prng prng = {1};

    for (enum lie lie = 0; lie < LIES; lie++) {
        expect_found_out(1000 * GIB, 128 * MIB, lie);
        expect_found_out(128000000000, 8 * GIB, lie);
        for (int i = 0; i < 25; i++) {
            uint64_t claimed = 16 * MIB + prng_below(&prng, 32 * MIB << prng_below(&prng, 11));
            uint64_t real = (1 + prng_below(&prng, claimed / MIB - 5)) * MIB;
            expect_found_out(claimed - claimed % SECTOR_BYTES, real, lie);
        }
    }
}

Test(room, an_honest_card_passes_at_the_documented_cost)
{
    for (uint64_t size = MIB; size <= 32 * GIB; size *= 2)
        cr_assert_eq(check(size, size, DROPS), 0);
    cr_expect_eq(fake.writes, 2 * 46);
    cr_expect_lt(fake.reads, 850);
    cr_expect_eq(reported_lines(), 0);
}

Test(room, one_bad_sector_fails_no_card)
{
    for (unsigned i = 0; i < 8; i++) {
        fake.bad_offset = 62 * MIB - (1 + i / 2) * BLOCK;
        fake.bad_fails = i % 2;
        cr_expect_eq(check(64 * MIB, 64 * MIB, DROPS), 0);
    }
}
