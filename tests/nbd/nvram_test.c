#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "nvram/nvram.h"
#include "tests/nbd/scratch.h"

TestSuite(nvram, .init = scratch_enter, .fini = scratch_leave);

static struct nvram *nvram;

static int try_open(const char *path, uint64_t create_bytes, bool read_only)
{
    struct nvram_options options = {
        .read_only = read_only, .create_bytes = create_bytes, .report = scratch_report};

    return nvram_open(&nvram, path, &options);
}

Test(nvram, a_new_file_has_no_holes_and_keeps_what_is_stored)
{
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    cr_expect_not(nvram->is_volatile);
    cr_expect_geq(scratch_status("n").st_blocks, 4096);
    memcpy(nvram->bytes + 4093, "across", 7);
    cr_expect_eq(nvram->ops->persist(nvram, 4093, 7, "test"), 0);
    nvram->ops->close(nvram, false);

    cr_assert_eq(try_open("n", 0, true), 0);
    cr_expect_str_eq((char *)nvram->bytes + 4093, "across");
    nvram->ops->close(nvram, false);
}

Test(nvram, an_existing_file_keeps_its_size_and_loses_its_holes)
{
    scratch_patch("n", "x", 1, 3 * MIB - 1);
    cr_assert_eq(try_open("n", 8 * MIB, false), 0);
    cr_expect_eq(nvram->size_bytes, 3 * MIB);
    nvram->ops->close(nvram, true);
    cr_expect_eq(scratch_status("n").st_size, 3 * MIB);
    cr_expect_geq(scratch_status("n").st_blocks, 6144);
}

Test(nvram, undo_restores_a_missing_or_empty_file)
{
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    nvram->ops->close(nvram, true);
    cr_expect_not(scratch_exists("n"));

    scratch_patch("n", "", 0, 0);
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    nvram->ops->close(nvram, true);
    cr_expect_eq(scratch_status("n").st_size, 0);
}

Test(nvram, reading_creates_and_reports_nothing)
{
    cr_expect_eq(try_open("n", 0, true), -ENOENT);
    cr_expect_not(scratch_exists("n"));
    cr_expect_not(scratch_exists("messages.log"));
}

Test(nvram, what_cannot_be_one_is_refused)
{
    cr_expect_neq(try_open("n", MIB, false), 0);
    assert_reported("n: 1 MiB is too small");
    cr_expect_neq(try_open("/dev/null", 0, false), 0);
    assert_reported("/dev/null: cannot be an NVRAM");
    cr_expect_neq(try_open("nowhere/n", 0, false), 0);
    assert_reported("nowhere/n: cannot be opened");
}

Test(nvram, tmpfs_is_known_to_be_volatile)
{
    cr_assert_eq(try_open(scratch_tmpfs_file(), 2 * MIB, false), 0);
    cr_expect(nvram->is_volatile);
    nvram->ops->close(nvram, false);
}

Test(nvram, setting_aside_keeps_every_copy_and_restores_a_usable_size)
{
    scratch_patch("n", "first", 5, 0);
    cr_assert_eq(try_open("n", 4 * MIB, false), 0);
    cr_assert_eq(nvram->ops->set_aside(nvram), 0);
    cr_assert_eq(nvram->size_bytes, 4 * MIB);
    cr_expect(bytes_zero(nvram->bytes, nvram->size_bytes));
    memcpy(nvram->bytes, "second", 7);
    cr_assert_eq(nvram->ops->set_aside(nvram), 0);
    nvram->ops->close(nvram, false);

    assert_mentions("n.saved-1", "first");
    assert_mentions("n.saved-2", "second");
    assert_reported("kept in n.saved-2");
}

Test(nvram, a_failed_persist_never_becomes_a_success)
{
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    /* msync fails on a gap in the mapping, and would succeed elsewhere. */
    cr_assert_eq(munmap(nvram->bytes + MIB, 64 * KIB), 0);
    cr_expect_eq(nvram->ops->persist(nvram, MIB, 1, "test"), -EIO);
    cr_expect_eq(nvram->ops->persist(nvram, 0, 1, "test"), -EIO);
    assert_reported("n: cannot be flushed");
    nvram->ops->close(nvram, false);
}

static void store_text(size_t offset, const char *text)
{
    nvram_store(nvram, offset, (struct iovec[]){{(void *)text, strlen(text) + 1}, {0}});
}

static int persist_all(void)
{
    return nvram->ops->persist(nvram, 0, nvram->size_bytes, "test");
}

Test(nvram, one_in_memory_is_blank_and_of_the_size_given)
{
    cr_assert_eq(nvram_open_memory(&nvram, &(struct nvram_options){.create_bytes = 64 * KIB}), 0);
    cr_expect(nvram->is_volatile && nvram->size_bytes == 64 * KIB);
    cr_expect(bytes_zero(nvram->bytes, nvram->size_bytes));
    store_text(100, "kept");
    cr_expect_eq(persist_all(), 0);
    cr_expect_str_eq((char *)nvram->bytes + 100, "kept");
    nvram->ops->close(nvram, true);
}

static void open_copy(void)
{
    struct nvram_options options = {
        .copy_on_write = true, .create_bytes = 2 * MIB, .report = scratch_report};

    cr_assert_eq(nvram_open(&nvram, "n", &options), 0);
}

Test(nvram, nothing_done_to_a_copy_reaches_the_file)
{
    scratch_patch("n", "original", 9, 0);
    open_copy();
    cr_expect_str_eq((char *)nvram->bytes, "original");
    store_text(0, "changed");
    cr_expect_eq(persist_all(), 0);
    cr_expect_str_eq((char *)nvram->bytes, "changed");
    cr_assert_eq(nvram->ops->set_aside(nvram), 0);
    cr_expect(nvram->size_bytes == 2 * MIB && bytes_zero(nvram->bytes, nvram->size_bytes));
    nvram->ops->close(nvram, true);

    assert_mentions("n", "original");
    cr_expect_eq(scratch_status("n").st_size, 9);
    cr_expect_not(scratch_exists("n.saved-1"));
}

Test(nvram, the_copy_of_a_missing_or_empty_file_is_blank)
{
    for (int exists = 0; exists < 2; exists++) {
        open_copy();
        cr_expect(nvram->size_bytes == 2 * MIB && bytes_zero(nvram->bytes, nvram->size_bytes));
        store_text(0, "changed");
        nvram->ops->close(nvram, false);
        cr_expect(exists ? scratch_status("n").st_size == 0 : !scratch_exists("n"));
        scratch_patch("n", "", 0, 0);
    }
    cr_expect_eq(reported_lines(), 0);
}

/* A page that is cut off the file traps just as one does that its disk cannot read. */
static void lose_second_half(const char *path)
{
    cr_assert_eq(truncate(path, MIB), 0);
    cr_assert_eq(*(volatile uint8_t *)(nvram->bytes + MIB), 0);
}

Test(nvram, a_dead_page_costs_only_itself_and_is_reported_once)
{
    const char *paths[] = {"n", scratch_tmpfs_file()};

    for (unsigned i = 0; i < 2; i++) {
        cr_assert_eq(try_open(paths[i], 2 * MIB, false), 0);
        store_text(MIB - 100, "spared");
        store_text(MIB, "lost");
        cr_assert(persist_all() == 0 && nvram_check(nvram) == 0);
        lose_second_half(paths[i]);
        cr_expect_str_eq((char *)nvram->bytes + MIB - 100, "spared");
        store_text(MIB, "in memory");
        cr_expect_str_eq((char *)nvram->bytes + MIB, "in memory");
        cr_expect_eq(persist_all(), -EIO);
        cr_expect_eq(nvram_check(nvram), -EIO);
        cr_expect_eq(nvram->ops->persist(nvram, 0, 1, "test"), -EIO);
        nvram->ops->close(nvram, false);
        cr_expect_eq(reported_lines(), i + 1);
    }
    assert_reported("n: cannot be read or written in full");
}

Test(nvram, a_page_found_dead_at_a_start_is_written_anew)
{
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    lose_second_half("n");
    cr_assert_eq(nvram->ops->persist(nvram, 0, 1, "test"), 0);
    assert_reported("n: had pages that could not be read");
    memcpy(nvram->bytes + MIB, "again", 6);
    cr_expect_eq(nvram_check(nvram), 0);
    nvram->ops->close(nvram, false);

    cr_assert_eq(try_open("n", 0, true), 0);
    cr_expect_str_eq((char *)nvram->bytes + MIB, "again");
    nvram->ops->close(nvram, false);
}

Test(nvram, one_with_dead_pages_can_be_set_aside)
{
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    store_text(0, "spared");
    cr_assert_eq(truncate("n", 2 * MIB - 64 * KIB), 0);
    cr_assert_eq(nvram->ops->set_aside(nvram), 0);
    nvram->ops->close(nvram, false);
    assert_mentions("n.saved-1", "spared");
    cr_expect_eq(scratch_status("n").st_size, 2 * MIB);
}

/* How a child that runs `action` ends, as waitpid says it. */
static int in_child(void (*action)(void))
{
    pid_t child = fork();
    int status;

    if (child == 0) {
        action();
        _exit(0);
    }
    cr_assert_eq(waitpid(child, &status, 0), child);
    return status;
}

static void touch_another_dead_mapping(void)
{
    int fd = open("empty", O_RDWR | O_CREAT, 0600);
    volatile uint8_t *page = mmap(NULL, 1, PROT_READ, MAP_SHARED, fd, 0);

    (void)setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    (void)signal(SIGBUS, SIG_DFL);
    if (try_open("n", 2 * MIB, false) == 0)
        (void)*page;
}

Test(nvram, any_other_sigbus_still_ends_the_process)
{
    int status = in_child(touch_another_dead_mapping);

    cr_expect(WIFSIGNALED(status) && WTERMSIG(status) == SIGBUS);
}

static uint64_t identity;
static char shared_path[64];

static void enter_shared(void)
{
    scratch_enter();
    identity = UINT64_C(0x7e57) << 48 | (uint64_t)getpid();
    (void)snprintf(shared_path, sizeof shared_path, "/dev/shm/fatftl-%u-7e5700000%07x.stage",
                   geteuid(), (unsigned)getpid());
}

static void leave_shared(void)
{
    (void)unlink(shared_path);
    scratch_leave();
}

TestSuite(shared_nvram, .init = enter_shared, .fini = leave_shared);

static int open_shared(struct nvram_options options)
{
    options.create_bytes = 2 * MIB;
    options.report = scratch_report;
    return nvram_open_shared(&nvram, identity, &options);
}

static void store_and_be_killed(void)
{
    if (open_shared((struct nvram_options){0}) == 0)
        store_text(5000, "staged");
    (void)raise(SIGKILL);
}

Test(shared_nvram, is_found_again_after_a_kill_and_goes_with_undo)
{
    cr_expect_eq(open_shared((struct nvram_options){.read_only = true}), -ENOENT);
    cr_assert(WIFSIGNALED(in_child(store_and_be_killed)));
    cr_expect_eq(scratch_status(shared_path).st_mode, S_IFREG | 0600);
    cr_expect_geq(scratch_status(shared_path).st_blocks, 4096);

    const struct nvram_options ways[] = {{.read_only = true}, {.copy_on_write = true}, {0}};
    for (size_t i = 0; i < 3; i++) {
        cr_assert_eq(open_shared(ways[i]), 0);
        cr_expect(nvram->is_volatile);
        cr_expect_str_eq((char *)nvram->bytes + 5000, "staged");
        nvram->ops->close(nvram, true);
        cr_expect_eq(scratch_exists(shared_path), i < 2);
    }
    cr_expect_eq(reported_lines(), 0);
}

Test(shared_nvram, serves_one_user_at_a_time)
{
    cr_assert_eq(open_shared((struct nvram_options){0}), 0);
    struct nvram *first = nvram;
    cr_expect_eq(open_shared((struct nvram_options){0}), -EBUSY);
    first->ops->close(first, false);
    cr_expect(scratch_exists(shared_path));
}

static void *remove_soon(void *holder)
{
    usleep(50000);
    ((struct nvram *)holder)->ops->close(holder, true);
    return NULL;
}

Test(shared_nvram, one_that_its_holder_removes_meanwhile_is_made_anew)
{
    pthread_t thread;

    cr_assert_eq(open_shared((struct nvram_options){0}), 0);
    cr_assert_eq(pthread_create(&thread, NULL, remove_soon, nvram), 0);
    int error = open_shared((struct nvram_options){0});
    pthread_join(thread, NULL);
    /* On a busy machine the holder may outlast the wait. */
    cr_assert(error == -EBUSY || (error == 0 && scratch_exists(shared_path)));
    if (!error)
        nvram->ops->close(nvram, true);
}

static void expect_distrust(const char *reason)
{
    cr_expect_eq(open_shared((struct nvram_options){0}), -EPERM, "%s", reason);
    cr_expect_eq(open_shared((struct nvram_options){.read_only = true}), -EPERM, "%s", reason);
    cr_expect_eq(scratch_count("messages.log", reason), 2, "%s", reason);
    cr_assert(unlink(shared_path) == 0 && unlink("messages.log") == 0);
}

Test(shared_nvram, a_file_that_is_not_the_users_alone_is_refused)
{
    scratch_patch(scratch_tmpfs_file(), "", 0, 0);
    cr_assert_eq(symlink(scratch_tmpfs_file(), shared_path), 0);
    expect_distrust("is a link");
    cr_assert_eq(link(scratch_tmpfs_file(), shared_path), 0);
    expect_distrust("is a link");
    cr_expect_eq(scratch_status(scratch_tmpfs_file()).st_size, 0);
    cr_assert_eq(mkfifo(shared_path, 0600), 0);
    expect_distrust("is not a regular file");
    scratch_patch(shared_path, "", 0, 0);
    cr_assert_eq(chmod(shared_path, 0640), 0);
    expect_distrust("is open to other users");
    /* Only root can give a file away. */
    scratch_patch(shared_path, "", 0, 0);
    if (chown(shared_path, geteuid() + 1, (gid_t)-1) == 0)
        expect_distrust("belongs to another user");
}
