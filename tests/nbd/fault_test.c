/* A card or an NVRAM that fails ends in right data or a clear error, never in wrong data. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/nbd/model.h"

#define VOLUME_BYTES (16 * MIB)
#define PIECE_BYTES (128 * KIB)

static struct server card = {"card", {0}, 0};
static struct server volume = {
    "volume",
    {"fatftl", "image", "size=16M", "nvram=nvram", "nvram-size=2M", "erase-size=256K"},
    0};
static struct model model;

/* The same timeout as the other suite: Criterion leaks if one test must end before an earlier one.
 */
TestSuite(fault, .init = scratch_enter, .fini = scratch_leave, .timeout = 600);

static void start_and_fill(void)
{
    model = model_new(1, 0, VOLUME_BYTES);
    server_start(&volume);
    model_connect(&model);
    cr_assert_eq(model_write_noise(&model, VOLUME_BYTES / 2, 0), 0);
}

/* The card is the file "image" behind one filter, with up to three parameters. */
static void start_on_nbd_card(const char *filter, const char *parameter, const char *another,
                              const char *third)
{
    card = (struct server){"card", {filter, "file", "image", parameter, another, third}, 0};
    scratch_patch("image", "", 1, 48 * MIB - 1);
    server_start(&card);
    volume.arguments[1] = SERVER_URI("card");
    start_and_fill();
}

static void stop_all(void)
{
    model_restart(&model, &volume, server_kill);
    model_restart(&model, &volume, server_stop);
    model_free(&model);
    server_stop(&volume);
    if (card.pid)
        server_stop(&card);
}

static void begin_fault(void)
{
    scratch_patch("faulty", "", 0, 0);
}

static void end_fault(void)
{
    cr_assert_eq(unlink("faulty"), 0);
}

/* Writes until the NVRAM is full and the card's error comes through; returns where that was. */
static size_t write_until(int expected_error)
{
    for (size_t offset = 0; offset < VOLUME_BYTES; offset += PIECE_BYTES) {
        int error = model_write_noise(&model, PIECE_BYTES, offset);
        if (error) {
            cr_assert_eq(error, expected_error, "%s:\n%s", strerror(error), server_log(&volume));
            return offset;
        }
    }
    cr_assert_fail("eight times the NVRAM was acknowledged with no card to take it");
    return 0;
}

/* A write may still fail for a moment after the card is back. */
static void write_again(size_t offset)
{
    while (model_write(&model, PIECE_BYTES, offset, LIBNBD_CMD_FLAG_FUA))
        usleep(20000);
}

static void outlast_write_errors(const char *injected, int seen)
{
    start_on_nbd_card("--filter=error", injected, "error-pwrite-rate=1", "error-file=faulty");
    begin_fault();
    size_t offset = write_until(seen);
    assert_mentions("volume.log", "card.sock: cannot be written");
    model_settle(&model, PIECE_BYTES, offset);
    model_verify(&model);
    end_fault();
    write_again(offset);
    cr_assert_eq(model_write_noise(&model, VOLUME_BYTES / 2, MIB), 0);
    stop_all();
}

Test(fault, a_failing_card_gives_eio_and_loses_nothing)
{
    outlast_write_errors("error=EPERM", EIO);
}

Test(fault, a_full_card_gives_enospc_and_loses_nothing)
{
    outlast_write_errors("error=ENOSPC", ENOSPC);
}

Test(fault, an_unreadable_card_gives_eio_and_never_wrong_bytes)
{
    start_on_nbd_card("--filter=error", "error=EIO", "error-pread-rate=1", "error-file=faulty");
    begin_fault();
    cr_expect_eq(model_compare(&model, VOLUME_BYTES / 2, 0), EIO);
    end_fault();
    model_verify(&model);
    stop_all();
}

Test(fault, a_card_that_fails_now_and_then_loses_nothing)
{
    start_on_nbd_card("--filter=error", "error=EIO", "error-rate=10%", "error-file=faulty");
    for (int i = 0; i < 150; i++) {
        size_t length = 1 + prng_below(&model.prng, 2 * PIECE_BYTES);
        size_t offset = prng_below(&model.prng, VOLUME_BYTES - length);
        begin_fault();
        int error = model_write_noise(&model, length, offset);
        cr_assert(error == 0 || error == EIO);
        if (error) {
            end_fault();
            model_settle(&model, length, offset);
        }
        error = model_compare(&model, PIECE_BYTES, offset / 2);
        cr_assert(error == 0 || error == EIO);
    }
    (void)unlink("faulty");
    assert_mentions("volume.log", "card.sock: cannot be");
    stop_all();
}

Test(fault, a_stop_that_cannot_reach_the_card_says_so_and_loses_nothing)
{
    start_on_nbd_card("--filter=error", "error=EIO", "error-pwrite-rate=1", "error-file=faulty");
    begin_fault();
    model_disconnect(&model);
    cr_expect_eq(server_terminate(&volume), 1);
    assert_mentions("volume.log", "the stop was not clean");
    end_fault();
    server_start(&volume);
    stop_all();
}

Test(fault, a_slow_card_holds_writers_back_and_fails_none)
{
    start_on_nbd_card("--filter=delay", "wdelay=15ms", "rdelay=1ms", NULL);
    for (int i = 0; i < 100; i++)
        cr_assert_eq(model_change(&model), 0);
    stop_all();
}

/* The cache filter drops what was not flushed when its server is killed. */
Test(fault, a_lost_card_gives_eio_until_it_is_back)
{
    start_on_nbd_card("--filter=cache", NULL, NULL, NULL);
    server_kill(&card);
    size_t offset = write_until(EIO);
    assert_mentions("volume.log", "card.sock: cannot connect");
    server_start(&card);
    write_again(offset);
    model_verify(&model);
    stop_all();
}

Test(fault, writes_that_a_restarted_card_dropped_are_written_again)
{
    start_on_nbd_card("--filter=cache", NULL, NULL, NULL);
    for (int restart = 0; restart < 12; restart++) {
        size_t length = (1 + prng_below(&model.prng, 20)) * PIECE_BYTES;
        size_t offset = prng_below(&model.prng, 100) * PIECE_BYTES;
        prng_fill(&model.prng, model.buffer + offset, length);
        for (size_t at = offset; at < offset + length; at += PIECE_BYTES)
            write_again(at);
        server_kill(&card);
        server_start(&card);
        model_verify(&model);
    }
    stop_all();
}

/* Leaves a killed server's card, and its NVRAM with unsaved changes, also copied to "good". */
static void kill_with_unsaved_changes(void)
{
    /* A flush after bulk data would send these writes to the card as well. */
    cr_assert_eq(nbd_flush(model.nbd, 0), 0);
    for (size_t i = 0; i < 40; i++)
        cr_assert_eq(model_write_noise(&model, 4 * KIB, i * 68 * KIB), 0);
    cr_assert_eq(nbd_flush(model.nbd, 0), 0);
    model_disconnect(&model);
    server_kill(&volume);
    scratch_copy("nvram", "good");
}

/* The refusal must have changed nothing: with the right NVRAM, all is still there. */
static void expect_refusal_of_the_nvram(void)
{
    cr_assert_not(server_try_start(&volume), "it serves:\n%s", server_log(&volume));
    assert_mentions("volume.log", "check --repair");
    scratch_copy("good", "nvram");
    server_start(&volume);
    stop_all();
}

Test(fault, a_truncated_nvram_is_refused)
{
    start_and_fill();
    kill_with_unsaved_changes();
    cr_assert_eq(truncate("nvram", MIB + 100), 0);
    expect_refusal_of_the_nvram();
}

Test(fault, a_zeroed_nvram_is_refused)
{
    start_and_fill();
    kill_with_unsaved_changes();
    cr_assert(truncate("nvram", 0) == 0 && truncate("nvram", 2 * MIB) == 0);
    expect_refusal_of_the_nvram();
}

Test(fault, a_missing_nvram_is_refused)
{
    start_and_fill();
    kill_with_unsaved_changes();
    cr_assert_eq(unlink("nvram"), 0);
    expect_refusal_of_the_nvram();
}

Test(fault, a_stale_nvram_is_refused)
{
    start_and_fill();
    kill_with_unsaved_changes();
    scratch_copy("nvram", "stale");
    server_start(&volume);
    model_connect(&model);
    cr_assert_eq(model_write_noise(&model, VOLUME_BYTES / 2, 0), 0);
    kill_with_unsaved_changes();
    scratch_copy("stale", "nvram");
    expect_refusal_of_the_nvram();
}

/* Pages that are cut off the file trap just as those of a disk that has died. */
Test(fault, an_nvram_that_dies_ends_writing_and_leaves_the_rest_readable)
{
    char nvram[80];

    (void)snprintf(nvram, sizeof nvram, "nvram=%s", scratch_tmpfs_file());
    volume.arguments[3] = nvram;
    start_and_fill();
    model_restart(&model, &volume, server_stop);
    cr_assert_eq(model_write_noise(&model, 4 * KIB, 0), 0);
    cr_assert_eq(truncate(scratch_tmpfs_file(), 64 * KIB), 0);
    cr_expect_eq(model_write_noise(&model, PIECE_BYTES, MIB), EIO);
    cr_expect_lt(nbd_flush(model.nbd, 0), 0);
    cr_expect_eq(scratch_count("volume.log", "its disk has failed, or it was truncated"), 1);
    model_settle(&model, PIECE_BYTES, MIB);
    model_verify(&model);
    model_disconnect(&model);
    cr_expect_lt(server_terminate(&volume), 128, "%s", server_log(&volume));

    cr_assert_eq(unlink(scratch_tmpfs_file()), 0);
    server_start(&volume);
    stop_all();
}

static void flip_bit(uint8_t *nvram, size_t offset)
{
    nvram[offset] ^= 0x10;
    scratch_patch("nvram", nvram, 2 * MIB, 0);
    nvram[offset] ^= 0x10;
}

Test(fault, a_flipped_bit_under_flushed_data_is_put_right)
{
    start_and_fill();
    kill_with_unsaved_changes();
    uint8_t *nvram = (uint8_t *)scratch_load("nvram", NULL);
    uint8_t *staged = memmem(nvram, 2 * MIB, model.expected + 68 * KIB * 30 + 100, 32);
    cr_assert_not_null(staged);
    flip_bit(nvram, (size_t)(staged - nvram));
    free(nvram);
    server_start(&volume);
    assert_mentions("volume.log", "was put right");
    stop_all();
}

Test(fault, a_flipped_bit_anywhere_is_harmless)
{
    start_and_fill();
    kill_with_unsaved_changes();
    uint8_t *nvram = (uint8_t *)scratch_load("nvram", NULL);
    scratch_copy("image", "good-image");
    /* Denser near the start, where the header is. */
    for (unsigned scale = 3; scale <= 21; scale++) {
        flip_bit(nvram, prng_below(&model.prng, UINT64_C(1) << scale));
        server_start(&volume);
        model_connect(&model);
        model_verify(&model);
        model_disconnect(&model);
        server_kill(&volume);
        scratch_copy("good-image", "image");
    }
    free(nvram);
    model_free(&model);
}
