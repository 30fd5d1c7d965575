/* Cards opened by name: files, NBD servers, and arrays of files. */
#include <errno.h>
#include <fcntl.h>
#include <libnbd.h>
#include <pthread.h>
#include <signal.h>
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

Test(card, a_discard_gives_space_back_only_from_a_file_that_was_sparse)
{
    int fd = open("full", O_WRONLY | O_CREAT, 0600);

    cr_assert(posix_fallocate(fd, 0, MIB) == 0 && close(fd) == 0);
    options.create_bytes = MIB;
    for (int is_sparse = 0; is_sparse < 2; is_sparse++) {
        const char *path = is_sparse ? "sparse" : "full";
        cr_assert_eq(try_open(NAMES(path)), 0);
        for (uint64_t at = 0; at < 10 * PAGE; at += PAGE)
            cr_assert_eq(write_page(1, at), 0);
        cr_assert_eq(card->ops->flush(card, "test"), 0);
        blkcnt_t before = scratch_status(path).st_blocks;
        card_discard(card, 8 * PAGE, PAGE);
        cr_expect_eq(scratch_status(path).st_blocks < before, is_sparse);
        cr_expect(read_page(0) == 1 && read_page(9 * PAGE) == 1);
        card->ops->close(card, false);
    }
}

Test(card, preparing_fills_the_holes_of_a_range_and_changes_no_byte)
{
    options.create_bytes = 4 * MIB;
    cr_assert_eq(try_open(NAMES("c")), 0);
    cr_assert(write_page(1, MIB + 3 * PAGE) == 0 && write_page(2, 2 * MIB) == 0);
    card_prepare(card, MIB, MIB);
    cr_assert_eq(card->ops->flush(card, "test"), 0);
    int fd = open("c", O_RDONLY);
    cr_expect_eq(lseek(fd, 0, SEEK_DATA), MIB);
    cr_expect_eq(lseek(fd, MIB, SEEK_HOLE), 2 * MIB + PAGE);
    close(fd);
    for (uint64_t at = MIB; at <= 2 * MIB; at += PAGE)
        cr_expect_eq(read_page(at), at == 2 * MIB ? 2 : at == MIB + 3 * PAGE);
    card->ops->close(card, false);
}

static void open_on(struct server *server)
{
    server_start(server);
    cr_assert_eq(try_open(NAMES(SERVER_URI("s"))), 0);
}

static void close_on(struct server *server)
{
    card->ops->close(card, false);
    server_stop(server);
}

Test(card, a_discard_is_a_trim_whose_failure_is_nothing)
{
    struct server server = {
        "s", {"--filter=error", "memory", "1M", "error-trim-rate=1", "error-file=faulty"}, 0};

    open_on(&server);
    for (uint64_t at = 0; at < 3 * PAGE; at += PAGE)
        cr_assert_eq(write_page(1, at), 0);
    card_discard(card, PAGE, PAGE);
    scratch_patch("faulty", "", 0, 0);
    card_discard(card, PAGE, 2 * PAGE);
    cr_expect(read_page(0) == 1 && read_page(PAGE) == 0 && read_page(2 * PAGE) == 1);
    cr_expect_eq(reported_lines(), 0);
    close_on(&server);
}

/* A server of zeros with no FLUSH, which notes the flags of each write. */
static void write_without_flush(const char *can_fua)
{
    struct server server = {"s",
                            {"eval", "get_size=echo 64K", "pread=head -c $3 /dev/zero",
                             "pwrite=cat >/dev/null; echo write $5 >>writes", can_fua},
                            0};

    open_on(&server);
    cr_expect(write_page(0, 0) == 0 && card->ops->flush(card, "test") == 0);
    close_on(&server);
}

Test(card, an_nbd_server_with_no_flush_gets_fua_or_else_a_warning)
{
    write_without_flush("can_fua=echo native");
    cr_expect_eq(scratch_count("writes", "write fua"), 1);
    cr_expect_eq(scratch_count("messages.log", "every write is sent with FUA"), 1);
    write_without_flush("can_fua=echo none");
    cr_expect_eq(scratch_count("messages.log", "neither FLUSH nor FUA"), 1);
}

Test(card, an_nbd_server_that_is_busy_with_another_client_is_not_waited_for)
{
    struct server server = {
        "s", {"--filter=noparallel", "memory", "1M", "serialize=connections"}, 0};
    struct nbd_handle *other = nbd_create();

    server_start(&server);
    cr_assert_eq(nbd_connect_uri(other, SERVER_URI("s")), 0);
    options.timeout_ms = 600;
    expect_refusal(NAMES(SERVER_URI("s")), "did not answer in 0.1 s; if another client");
    nbd_close(other);
    server_kill(&server);
}

Test(card, a_write_that_timed_out_never_lands_on_a_later_one)
{
    /* The first write is held up for as long as the file "hold" is there. */
    const char *pwrite =
        "pwrite=if mkdir first; then while [ -e hold ]; do sleep 0.01; done; fi; "
        "dd of=image bs=8K seek=$(($4 / 8192)) conv=notrunc status=none; echo >>landed";
    struct server server = {"s",
                            {"eval", "thread_model=echo parallel", "get_size=echo 64K",
                             "flush=true", "pread=tail -c +$(($4 + 1)) image | head -c $3", pwrite},
                            0};

    scratch_patch("image", "", 1, 64 * KIB - 1);
    scratch_patch("hold", "", 0, 0);
    server_start(&server);
    /* On a busy machine even a sound server can miss so short a limit. */
    for (options.timeout_ms = 1200; try_open(NAMES(SERVER_URI("s")));)
        options.timeout_ms *= 2;
    cr_expect_eq(write_page(1, PAGE), -EIO);
    cr_expect_eq(write_page(2, PAGE), -EIO);
    cr_expect_eq(card->ops->read(card, page, PAGE, 0), -EIO);
    cr_expect_eq(scratch_count("messages.log", "has been silent"), 1);
    cr_assert_eq(unlink("hold"), 0);
    while (write_page(2, PAGE))
        usleep(10000);
    cr_expect_geq(scratch_count("landed", "\n"), 2);
    card->ops->close(card, false);
    options.timeout_ms = 0;
    cr_assert_eq(try_open(NAMES(SERVER_URI("s"))), 0);
    cr_expect_eq(read_page(PAGE), 2);
    close_on(&server);
}

Test(card, an_nbd_server_that_shuts_down_is_let_go_and_then_found_again)
{
    struct server server = {"s",
                            {"--filter=log", "--filter=error", "memory", "1M", "logfile=requests",
                             "error=ESHUTDOWN", "error-pwrite-rate=1", "error-file=leaving"},
                            0};

    open_on(&server);
    scratch_patch("leaving", "", 0, 0);
    cr_expect_eq(write_page(1, PAGE), -EIO);
    while (scratch_count("requests", " Disconnect ") < scratch_count("requests", " Connect "))
        usleep(10000);
    cr_assert_eq(unlink("leaving"), 0);
    cr_expect_eq(write_page(1, PAGE), 0);
    cr_expect_eq(read_page(PAGE), 1);
    cr_expect_eq(reported_lines(), 1);
    close_on(&server);
}

Test(card, an_nbd_server_that_stays_away_is_reported_once)
{
    struct server server = {"s", {"memory", "1M"}, 0};

    open_on(&server);
    server_kill(&server);
    for (uint64_t at = 0; at < 20 * PAGE; at += PAGE)
        cr_expect(card->ops->read(card, page, PAGE, at) == -EIO && write_page(1, at) == -EIO);
    cr_expect_eq(reported_lines(), 1);
    card->ops->close(card, false);
}

Test(card, an_nbd_card_opens_with_its_first_sector_and_a_label_unreadable)
{
    struct server server = {
        "s",
        {"eval", "get_size=echo 1M",
         "pread=case $4 in 0 | 917504) echo EIO >&2; exit 1; esac; head -c $3 /dev/zero"},
        0};

    options.read_only = true;
    open_on(&server);
    cr_expect_eq(read_page(PAGE), 0);
    close_on(&server);
}

Test(card, an_nbd_server_with_blocks_of_4_kib_takes_sectors_and_small_pages)
{
    struct server server = {"s",
                            {"--filter=blocksize-policy", "memory", "8M", "blocksize-minimum=4K",
                             "blocksize-error-policy=error"},
                            0};

    open_on(&server);
    cr_expect_eq(card->sector_bytes, 4 * KIB);
    cr_assert_eq(write_page(1, 0), 0);
    cr_expect_eq(card_check_room(card, &scratch_report), 0);
    cr_expect_eq(reported_lines(), 0);
    memset(page, 2, sizeof page);
    for (uint64_t at = 2 * KIB; at < 6 * KIB; at += 2 * KIB)
        cr_assert_eq(card->ops->write(card, page, 2 * KIB, at), 0);
    for (uint64_t at = 0; at < PAGE; at += SECTOR_BYTES) {
        cr_assert_eq(card->ops->read(card, page, SECTOR_BYTES, at), 0);
        cr_expect_eq(page[SECTOR_BYTES - 1], at >= 2 * KIB && at < 6 * KIB ? 2 : 1);
    }
    cr_expect_eq(scratch_count("messages.log", "larger than the page size"), 1);
    close_on(&server);
}
