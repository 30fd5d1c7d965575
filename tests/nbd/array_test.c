/* The array over members in memory, which record what they are asked and can lose power. */
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>

#include "card/array.h"
#include "tests/nbd/scratch.h"

#define MEMBERS 3
#define PAGE (2 * KIB)
#define UNIT (96 * KIB)
#define MEMBER_BYTES (8 * UNIT + 128 * KIB)
#define ARRAY_BYTES (8 * UNIT * MEMBERS)

static struct member {
    struct card card;
    uint8_t bytes[MEMBER_BYTES];
    uint8_t durable[MEMBER_BYTES];
    bool unflushed[MEMBER_BYTES / PAGE];
    unsigned writes;
    uint64_t last_offset;
    size_t last_length;
} members[MEMBERS];

static atomic_long steps_until_cut = -1; /* writes and flushes; negative for no cut */
static pthread_barrier_t *rendezvous;    /* if set, where writes wait for one another */
static struct card *array;
static uint8_t expected[ARRAY_BYTES];
static uint8_t found[ARRAY_BYTES];

static bool has_power(void)
{
    return steps_until_cut != 0 && steps_until_cut-- != 0;
}

static int member_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    memcpy(buffer, ((struct member *)card)->bytes + offset, length_bytes);
    return 0;
}

static int member_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct member *member = (struct member *)card;

    if (offset % PAGE || length_bytes % PAGE || offset + length_bytes > MEMBER_BYTES)
        abort();
    if (!has_power())
        return -EIO;
    if (rendezvous)
        pthread_barrier_wait(rendezvous);
    memcpy(member->bytes + offset, buffer, length_bytes);
    memset(member->unflushed + offset / PAGE, true, length_bytes / PAGE);
    member->writes++;
    member->last_offset = offset;
    member->last_length = length_bytes;
    return 0;
}

static int member_flush(struct card *card, const char *barrier)
{
    struct member *member = (struct member *)card;

    (void)barrier;
    if (!has_power())
        return -EIO;
    memcpy(member->durable, member->bytes, MEMBER_BYTES);
    memset(member->unflushed, false, sizeof member->unflushed);
    return 0;
}

static void member_close(struct card *card, bool undo)
{
    (void)card, (void)undo;
}

static const struct card_ops member_ops = {
    .read = member_read, .write = member_write, .flush = member_flush, .close = member_close};

/* Each page that was written and not flushed lands, is dropped or is destroyed. */
static void settle(struct member *member, struct prng *prng)
{
    for (size_t at = 0; at < MEMBER_BYTES; at += PAGE) {
        if (!member->unflushed[at / PAGE])
            continue;
        member->unflushed[at / PAGE] = false;
        uint64_t fate = prng_below(prng, 3);
        if (fate == 1)
            memcpy(member->bytes + at, member->durable + at, PAGE);
        if (fate == 2)
            prng_fill(prng, member->bytes + at, PAGE);
        memcpy(member->durable + at, member->bytes + at, PAGE);
    }
}

static void open_from(size_t first)
{
    struct card_options options = {
        .page_bytes = PAGE, .unit_bytes = UNIT, .report = scratch_report};
    struct card *cards[MEMBERS];

    for (size_t i = 0; i < MEMBERS; i++) {
        cards[i] = &members[(first + i) % MEMBERS].card;
        *cards[i] = (struct card){.ops = &member_ops, .name = "m", .size_bytes = MEMBER_BYTES};
    }
    cr_assert_eq(array_open(&array, cards, MEMBERS, &options), 0, "%s",
                 scratch_load("messages.log", NULL));
    cr_assert_eq(array->size_bytes, ARRAY_BYTES);
}

TestSuite(array, .init = scratch_enter, .fini = scratch_leave, .timeout = 120);

Test(array, reads_back_in_any_order_of_members_with_and_without_workers)
{
    struct prng prng = {1};

    for (size_t run = 0; run < 6; run++) {
        open_from(run);
        if (run % 2)
            cr_assert_eq(array->ops->start(array), 0);
        for (int i = 0; i < 40; i++) {
            size_t at = prng_below(&prng, ARRAY_BYTES / PAGE) * PAGE;
            size_t length = min64((1 + prng_below(&prng, 100)) * PAGE, ARRAY_BYTES - at);
            prng_fill(&prng, expected + at, length);
            cr_assert_eq(array->ops->write(array, expected + at, length, at), 0);

            at = prng_below(&prng, ARRAY_BYTES / SECTOR_BYTES) * SECTOR_BYTES;
            length = min64(SECTOR_BYTES << prng_below(&prng, 13), ARRAY_BYTES - at);
            cr_assert_eq(array->ops->read(array, found, length, at), 0);
            cr_assert_eq(memcmp(found, expected + at, length), 0);
        }
        array->ops->close(array, false);
    }
}

Test(array, writes_nothing_before_the_first_write)
{
    open_from(0);
    cr_assert_eq(array->ops->read(array, found, ARRAY_BYTES, 0), 0);
    array->ops->close(array, false);
    for (size_t i = 0; i < MEMBERS; i++)
        cr_expect_eq(members[i].writes, 0);
}

Test(array, a_unit_reaches_all_members_at_once_as_one_whole_unit_each)
{
    pthread_barrier_t barrier;

    open_from(0);
    cr_assert_eq(array->unit_bytes, MEMBERS * UNIT);
    cr_assert_eq(array->ops->start(array), 0);
    cr_assert_eq(array->ops->write(array, expected, PAGE, 0), 0);
    for (size_t i = 0; i < MEMBERS; i++)
        members[i].writes = 0;
    pthread_barrier_init(&barrier, NULL, MEMBERS);
    rendezvous = &barrier;
    cr_assert_eq(array->ops->write(array, expected, MEMBERS * UNIT, 5 * UNIT * MEMBERS), 0);
    rendezvous = NULL;
    for (size_t i = 0; i < MEMBERS; i++) {
        cr_expect_eq(members[i].writes, 1);
        cr_expect_eq(members[i].last_offset, 5 * UNIT);
        cr_expect_eq(members[i].last_length, UNIT);
    }
    array->ops->close(array, false);
}

Test(array, cuts_and_kills_in_a_row_never_cost_the_labels_or_flushed_data)
{
    struct prng prng = {2};

    for (int life = 0; life < 150; life++) {
        bool flushed = false;
        memset(members, 0, sizeof members);
        for (size_t run = 0; run < 6; run++) {
            open_from(run);
            cr_assert_eq(array->ops->read(array, found, UNIT, 0), 0);
            cr_assert(!flushed || memcmp(found, expected, UNIT) == 0);
            steps_until_cut = (long)prng_below(&prng, 8 * (run + 2));
            size_t at = flushed ? UNIT : 0;
            prng_fill(&prng, expected + at, UNIT);
            flushed |= array->ops->write(array, expected + at, UNIT, at) == 0 &&
                       array->ops->flush(array, "test") == 0;
            array->ops->close(array, false);
            bool only_killed = prng_below(&prng, 2);
            for (size_t i = 0; !only_killed && i < MEMBERS; i++)
                settle(&members[i], &prng);
        }
    }
}
