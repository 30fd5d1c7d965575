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
static struct card_options options = {.page_bytes = PAGE, .unit_bytes = UNIT};
static uint8_t expected[ARRAY_BYTES];
static uint8_t found[ARRAY_BYTES];

/* One sector of one member. */
static struct {
    const struct card *card;
    uint64_t offset;
    enum {
        UNREADABLE,
        UNWRITABLE,
        FAILS_THE_FLUSH,
        DROPS_WRITES,
        GARBLED,
        FAULTS
    } kind;
    bool fails_next_flush;
} fault;

static bool hits_fault(const struct card *card, size_t length_bytes, uint64_t offset)
{
    return card == fault.card && fault.offset - offset < length_bytes;
}

static bool has_power(void)
{
    return steps_until_cut != 0 && steps_until_cut-- != 0;
}

static int member_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    bool is_hit = hits_fault(card, length_bytes, offset);

    memcpy(buffer, ((struct member *)card)->bytes + offset, length_bytes);
    if (is_hit && fault.kind == GARBLED)
        ((uint8_t *)buffer)[fault.offset - offset + 48] ^= 4;
    return is_hit && fault.kind == UNREADABLE ? -EIO : 0;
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
    uint8_t before[SECTOR_BYTES];
    memcpy(before, member->bytes + fault.offset, sizeof before);
    bool is_hit = hits_fault(card, length_bytes, offset);
    if (is_hit && fault.kind == UNWRITABLE)
        return -EIO;
    if (is_hit && fault.kind == FAILS_THE_FLUSH) {
        fault.fails_next_flush = true;
        return 0;
    }
    memcpy(member->bytes + offset, buffer, length_bytes);
    if (is_hit && fault.kind == DROPS_WRITES)
        memcpy(member->bytes + fault.offset, before, sizeof before);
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
    if (card == fault.card && fault.fails_next_flush) {
        fault.fails_next_flush = false;
        return -EIO;
    }
    for (size_t at = 0; at < MEMBER_BYTES; at += PAGE)
        if (member->unflushed[at / PAGE])
            memcpy(member->durable + at, member->bytes + at, PAGE);
    memset(member->unflushed, false, sizeof member->unflushed);
    return 0;
}

static void member_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    memset(((struct member *)card)->bytes + offset, 0, length_bytes);
}

static void member_close(struct card *card, bool undo)
{
    (void)card, (void)undo;
}

static const struct card_ops member_ops = {.read = member_read,
                                           .write = member_write,
                                           .flush = member_flush,
                                           .discard = member_discard,
                                           .close = member_close};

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
    struct card *cards[MEMBERS];

    options.report = scratch_report;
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

Test(array, a_discard_reaches_exactly_its_pages)
{
    struct prng prng = {3};

    open_from(0);
    for (int i = 0; i < 20; i++) {
        prng_fill(&prng, expected, ARRAY_BYTES);
        cr_assert_eq(array->ops->write(array, expected, ARRAY_BYTES, 0), 0);
        size_t at = prng_below(&prng, ARRAY_BYTES / PAGE) * PAGE;
        size_t length = min64(PAGE << prng_below(&prng, 10), ARRAY_BYTES - at);
        card_discard(array, length, at);
        memset(expected + at, 0, length);
        cr_assert_eq(array->ops->read(array, found, ARRAY_BYTES, 0), 0);
        cr_assert_eq(memcmp(found, expected, ARRAY_BYTES), 0);
    }
    array->ops->close(array, false);
}

static void strike(size_t member, unsigned copy, unsigned kind)
{
    fault.card = &members[member].card;
    fault.offset = MEMBER_BYTES - 128 * KIB + copy * 32 * KIB;
    fault.kind = kind;
}

static void begin_life(void)
{
    memset(members, 0, sizeof members);
    memset(&fault, 0, sizeof fault);
}

/* Expects what the run before it wrote, unless `fill` is 1. */
static void run_writing(uint8_t fill)
{
    open_from(options.force ? 0 : fill);
    cr_assert_eq(array->ops->read(array, found, 64 * KIB, 0), 0);
    cr_assert(fill == 1 || (found[0] == fill - 1 && bytes_uniform(found, 64 * KIB)));
    cr_assert_eq(array->ops->write(array, memset(expected, fill, 64 * KIB), 64 * KIB, 0), 0);
    cr_assert_eq(array->ops->flush(array, "test"), 0);
    array->ops->close(array, false);
}

static void forget_second_copies(void)
{
    for (size_t i = 0; i < MEMBERS; i++) {
        memset(members[i].bytes + MEMBER_BYTES - 96 * KIB, 0, SECTOR_BYTES);
        memset(members[i].bytes + MEMBER_BYTES - 32 * KIB, 0, SECTOR_BYTES);
    }
}

Test(array, one_bad_sector_in_the_labels_costs_nothing)
{
    enum {
        BEFORE_IT_IS_MADE,
        LATER,
        ON_LABELS_OF_RELEASE_1_0,
        BEFORE_IT_IS_MADE_AGAIN,
        WHENS
    };

    for (unsigned i = 0; i < 2 * WHENS * FAULTS * 4; i++) {
        unsigned when = i / 2 % WHENS;
        options = i % 2 ? (struct card_options){.page_bytes = PAGE, .unit_bytes = UNIT}
                        : (struct card_options){.page_bytes = 64 * KIB, .unit_bytes = 256 * KIB};
        begin_life();
        if (when != BEFORE_IT_IS_MADE)
            run_writing(1);
        if (when == ON_LABELS_OF_RELEASE_1_0)
            forget_second_copies();
        strike(i % MEMBERS, i / 2 / WHENS / FAULTS, i / 2 / WHENS % FAULTS);
        options.force = when == BEFORE_IT_IS_MADE_AGAIN;
        if (options.force)
            options.unit_bytes = 192 * KIB;
        if (options.force || when == BEFORE_IT_IS_MADE)
            run_writing(1);
        options.force = false;
        for (uint8_t fill = 2; fill < 4; fill++)
            run_writing(fill);
    }
}

Test(array, cuts_and_kills_in_a_row_never_cost_the_labels_or_flushed_data)
{
    struct prng prng = {2};

    for (int life = 0; life < 150; life++) {
        bool flushed = false;
        begin_life();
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

Test(array, a_bad_label_after_any_two_cuts_costs_nothing)
{
    struct prng prng = {4};

    for (int life = 0; life < 300; life++) {
        begin_life();
        steps_until_cut = -1;
        run_writing(1);
        for (int cut = 0; cut < 2; cut++) {
            open_from(0);
            steps_until_cut = (long)prng_below(&prng, 22);
            (void)array->ops->write(array, expected, PAGE, UNIT);
            array->ops->close(array, false);
            for (size_t i = 0; i < MEMBERS; i++)
                settle(&members[i], &prng);
        }
        for (unsigned i = 0; i < 4 * MEMBERS; i++) {
            strike(i / 4, i % 4, UNREADABLE);
            open_from(0);
            array->ops->close(array, false);
        }
    }
}
