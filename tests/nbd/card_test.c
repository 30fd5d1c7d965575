/* Cards opened by name: files, NBD servers, and arrays of files. */
#include <errno.h>
#include <pthread.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"
#include "card/open.h"
#include "tests/nbd/server.h"

#define PAGE (8 * KIB)
#define NAMES(...)                                                                                 \
    (const char *[])                                                                               \
    {                                                                                              \
        __VA_ARGS__, NULL                                                                          \
    }

TestSuite(card, .init = scratch_enter, .fini = scratch_leave, .timeout = 120);

static struct card *card;
static struct card_options options;
static uint8_t page[PAGE];

static int try_open(const char *const *names)
{
    size_t count = 0;

    while (names[count])
        count++;
    options.report = scratch_report;
    return card_open(&card, names, count, &options);
}

static int write_page(uint8_t fill, uint64_t offset)
{
    memset(page, fill, sizeof page);
    return card->ops->write(card, page, sizeof page, offset);
}

static uint8_t read_page(uint64_t offset)
{
    cr_assert_eq(card->ops->read(card, page, sizeof page, offset), 0);
    cr_assert(bytes_uniform(page, sizeof page));
    return page[0];
}

/* A run of the array that writes one page, making the array if need be. */
static void run_array(const char *const *names)
{
    options = (struct card_options){.create_bytes = MIB, .unit_bytes = 64 * KIB};
    cr_assert_eq(try_open(names), 0);
    cr_assert_eq(write_page(7, 0), 0);
    card->ops->close(card, false);
}

static void expect_refusal(const char *const *names, const char *message)
{
    cr_assert_neq(try_open(names), 0, "no refusal: %s", message);
    assert_reported(message);
}

Test(card, a_new_file_is_sparse_and_undo_removes_it)
{
    struct stat status;

    options.create_bytes = 8 * GIB;
    cr_assert_eq(try_open(NAMES("c")), 0);
    cr_assert_eq(write_page(1, 5 * GIB), 0);
    cr_expect_eq(read_page(5 * GIB), 1);
    cr_expect_eq(read_page(GIB), 0);
    cr_assert_eq(stat("c", &status), 0);
    cr_expect_eq(status.st_size, 8 * GIB);
    cr_expect_lt(status.st_blocks, 1000);
    card->ops->close(card, true);
    cr_expect_not(scratch_exists("c"));
}

Test(card, what_cannot_be_one_is_refused)
{
    cr_assert_eq(mkfifo("fifo", 0600), 0);
    options.read_only = true;
    expect_refusal(NAMES("fifo"), "fifo: cannot be a card");
    expect_refusal(NAMES("."), ".: cannot be a card");
    expect_refusal(NAMES("c"), "c: does not exist");
    expect_refusal(NAMES("c", "c"), "c: was named twice");
    expect_refusal(NAMES(SERVER_URI("nobody")), "nobody.sock: cannot connect");
}

Test(card, a_file_truncated_while_in_use_gives_an_error)
{
    options.create_bytes = MIB;
    cr_assert_eq(try_open(NAMES("c")), 0);
    cr_assert_eq(truncate("c", PAGE / 2), 0);
    cr_expect_eq(card->ops->read(card, page, PAGE, 0), -EIO);
    card->ops->close(card, false);
}

Test(card, wrong_members_are_refused_by_name)
{
    run_array(NAMES("a", "b", "c"));
    run_array(NAMES("x", "y", "z"));
    scratch_copy("b", "old");
    run_array(NAMES("c", "a", "b"));
    scratch_copy("a", "twin");

    expect_refusal(NAMES("a", "c"), "member 2 of 3 is missing from the array of a");
    expect_refusal(NAMES("y", "a", "c"), "y: is a member of another array");
    expect_refusal(NAMES("old", "a", "c"), "old: is out of date");
    expect_refusal(NAMES("a", "twin", "c"), "twin: is member 1 of the array, and so is a");
    expect_refusal(NAMES("a", "new", "c"), "new: is not a member of any array");
    cr_expect_not(scratch_exists("new"));
    expect_refusal(NAMES("b"), "b: is member 2 of an array of 3");
}

Test(card, a_member_copied_during_a_run_is_out_of_date_after_it)
{
    run_array(NAMES("a", "b"));
    cr_assert_eq(try_open(NAMES("a", "b")), 0);
    cr_assert_eq(write_page(1, 0), 0);
    scratch_copy("b", "old");
    card->ops->close(card, false);
    expect_refusal(NAMES("a", "old"), "old: is out of date");
}

Test(card, only_force_makes_an_array_of_used_cards)
{
    scratch_patch("used", "data", 4, 0);
    cr_assert_eq(truncate("used", 2 * MIB), 0);
    options = (struct card_options){.create_bytes = MIB, .unit_bytes = 64 * KIB};
    expect_refusal(NAMES("a", "used"), "used: is neither blank nor a member");

    run_array(NAMES("a", "b"));
    run_array(NAMES("a", "b"));
    options.force = true;
    cr_assert_eq(try_open(NAMES("used", "a")), 0);
    cr_assert_eq(write_page(1, 0), 0);
    card->ops->close(card, false);
    run_array(NAMES("a", "used"));
}

Test(card, force_frees_a_member_only_once_it_is_written)
{
    run_array(NAMES("a", "b"));
    options.force = true;
    cr_assert_eq(try_open(NAMES("a")), 0);
    card->ops->close(card, false);
    run_array(NAMES("a", "b"));

    options.force = true;
    cr_assert_eq(try_open(NAMES("a")), 0);
    cr_assert_eq(write_page(9, 0), 0);
    cr_assert_eq(card->ops->flush(card, "test"), 0);
    card->ops->close(card, false);
    options.force = false;
    cr_assert_eq(try_open(NAMES("a")), 0);
    cr_expect_eq(read_page(0), 9);
    card->ops->close(card, false);
}

Test(card, nbd_requests_are_split_to_the_servers_limit)
{
    struct server server = {"s",
                            {"--filter=blocksize-policy", "memory", "8M", "blocksize-maximum=64K",
                             "blocksize-error-policy=error"},
                            0};
    size_t length = 5 * MIB + PAGE;
    uint8_t *sent = memory_zeroed(length, 2);

    prng_fill(&(struct prng){1}, sent, length);
    server_start(&server);
    cr_assert_eq(try_open(NAMES(SERVER_URI("s"))), 0);
    cr_assert_eq(card->ops->write(card, sent, length, PAGE), 0);
    cr_assert_eq(card->ops->read(card, sent + length, length, PAGE), 0);
    cr_expect_eq(memcmp(sent, sent + length, length), 0);
    card->ops->close(card, false);
    server_stop(&server);
    free(sent);
}

static void *read_sector(void *result)
{
    uint8_t sector[SECTOR_BYTES];

    *(int *)result = card->ops->read(card, sector, sizeof sector, PAGE);
    return NULL;
}

Test(card, nbd_reads_are_in_flight_together)
{
    /* Past the first sector, this server answers no read until it has been sent eight. */
    struct server server = {
        "s",
        {"eval", "thread_model=echo parallel", "get_size=echo 64K",
         "pread=if [ $4 = 8192 ]; then mktemp arrived.XXXXXX >&2; "
         "until [ $(ls arrived.* | wc -l) = 8 ]; do sleep 0.01; done; fi; head -c $3 /dev/zero"},
        0};
    pthread_t threads[8];
    int results[8];

    server_start(&server);
    options.read_only = true;
    cr_assert_eq(try_open(NAMES(SERVER_URI("s"))), 0);
    for (size_t i = 0; i < 8; i++)
        cr_assert_eq(pthread_create(&threads[i], NULL, read_sector, &results[i]), 0);
    for (size_t i = 0; i < 8; i++) {
        pthread_join(threads[i], NULL);
        cr_expect_eq(results[i], 0);
    }
    card->ops->close(card, false);
    server_stop(&server);
}

/* Opens the card on the server "s", which is then killed and started again under it. */
static void restart_after_a_flushed_write(struct server *server)
{
    server_start(server);
    cr_assert_eq(try_open(NAMES(SERVER_URI("s"))), 0);
    cr_assert_eq(write_page(1, 0), 0);
    cr_assert_eq(card->ops->flush(card, "test"), 0);
    server_kill(server);
    server_start(server);
}

Test(card, an_nbd_flush_fails_only_if_a_lost_server_had_unflushed_writes)
{
    struct server server = {"s", {"--filter=cache", "file", "image"}, 0};

    scratch_patch("image", "", 1, MIB - 1);
    restart_after_a_flushed_write(&server);
    cr_expect_eq(card->ops->flush(card, "test"), 0);

    cr_assert_eq(write_page(2, PAGE), 0);
    server_kill(&server);
    cr_expect_eq(card->ops->read(card, page, PAGE, 0), -EIO);
    server_start(&server);
    cr_expect_eq(read_page(0), 1);
    cr_expect_eq(write_page(3, 2 * PAGE), 0);
    cr_expect_eq(card->ops->flush(card, "test"), -EIO);
    assert_reported("writes that were not flushed");

    cr_expect_eq(write_page(2, PAGE), 0);
    cr_expect_eq(card->ops->flush(card, "test"), 0);
    card->ops->close(card, false);
    server_stop(&server);
}

Test(card, an_nbd_server_that_comes_back_with_another_card_is_not_used)
{
    struct server server = {"s", {"memory", "1M"}, 0};

    restart_after_a_flushed_write(&server);
    cr_expect_eq(card->ops->read(card, page, PAGE, 0), -EIO);
    assert_reported("came back as a different card");
    card->ops->close(card, false);
    server_stop(&server);
}

Test(card, a_read_only_nbd_export_is_refused_for_writing)
{
    struct server server = {"s", {"-r", "memory", "1M"}, 0};

    server_start(&server);
    expect_refusal(NAMES(SERVER_URI("s")), "is read-only");
    server_stop(&server);
}
