#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "card/open.h"
#include "card/overlay.h"
#include "tests/nbd/scratch.h"

#define PAGE (2 * KIB)
#define CARD_BYTES MIB

static struct card *card;
static uint8_t original[CARD_BYTES];
static uint8_t expected[CARD_BYTES];
static uint8_t found[CARD_BYTES];

static void begin(void)
{
    struct card_options options = {.read_only = true, .report = scratch_report};
    struct card *below;

    scratch_enter();
    prng_fill(&(struct prng){1}, original, CARD_BYTES);
    scratch_patch("image", memcpy(expected, original, CARD_BYTES), CARD_BYTES, 0);
    cr_assert_eq(card_open(&below, (const char *[]){"image"}, 1, &options), 0);
    card = card_overlay(below);
}

static void end(void)
{
    card->ops->close(card, true);
    scratch_leave();
}

TestSuite(overlay, .init = begin, .fini = end);

static void write_somewhere(struct prng *prng, size_t from)
{
    size_t at = from + prng_below(prng, (CARD_BYTES - from) / PAGE) * PAGE;
    size_t length = min64(PAGE << prng_below(prng, 7), CARD_BYTES - at);

    prng_fill(prng, expected + at, length);
    memset(expected + at, 0, prng_below(prng, length));
    cr_assert_eq(card->ops->write(card, expected + at, length, at), 0);
}

Test(overlay, reads_back_what_was_written_and_leaves_the_card_as_it_was)
{
    struct prng prng = {2};

    for (int i = 0; i < 200; i++) {
        write_somewhere(&prng, 0);
        size_t at = prng_below(&prng, CARD_BYTES / SECTOR_BYTES) * SECTOR_BYTES;
        size_t length = min64(SECTOR_BYTES << prng_below(&prng, 12), CARD_BYTES - at);
        cr_assert_eq(card->ops->read(card, found, length, at), 0);
        cr_assert_eq(memcmp(found, expected + at, length), 0);
    }
    card_discard(card, CARD_BYTES, 0);
    cr_expect_eq(card->ops->flush(card, "test"), 0);
    char *image = scratch_load("image", NULL);
    cr_expect_eq(memcmp(image, original, CARD_BYTES), 0);
    free(image);
}

Test(overlay, what_was_written_is_read_whatever_lies_below)
{
    cr_assert_eq(truncate("image", PAGE), 0);
    cr_assert_eq(card->ops->write(card, expected + PAGE, PAGE, PAGE), 0);
    cr_assert_eq(card->ops->read(card, found, 2 * PAGE, 0), 0);
    cr_expect_eq(memcmp(found, expected, 2 * PAGE), 0);
    cr_expect_neq(card->ops->read(card, found, 3 * PAGE, 0), 0);
}

static void *read_first_half(void *stop)
{
    do {
        if (card->ops->read(card, found, CARD_BYTES / 2, 0) ||
            memcmp(found, expected, CARD_BYTES / 2) != 0)
            return stop;
    } while (!*(atomic_bool *)stop);
    return NULL;
}

Test(overlay, can_be_read_while_it_is_written)
{
    struct prng prng = {3};
    atomic_bool stop = false;
    pthread_t thread;
    void *failed;

    for (int i = 0; i < 20; i++)
        write_somewhere(&prng, 0);
    cr_assert_eq(pthread_create(&thread, NULL, read_first_half, &stop), 0);
    for (int i = 0; i < 300; i++)
        write_somewhere(&prng, CARD_BYTES / 2);
    stop = true;
    pthread_join(thread, &failed);
    cr_expect_null(failed);
}
