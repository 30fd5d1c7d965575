#include <errno.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "nvram/nvram.h"
#include "tests/nbd/scratch.h"

TestSuite(nvram, .init = scratch_enter, .fini = scratch_leave);

static struct nvram *nvram;

static int try_open(const char *path, uint64_t create_bytes, bool read_only)
{
    struct nvram_options options = {read_only, create_bytes, scratch_report};

    return nvram_open(&nvram, path, &options);
}

static struct stat status_of(const char *path)
{
    struct stat status;

    cr_assert_eq(stat(path, &status), 0);
    return status;
}

Test(nvram, a_new_file_has_no_holes_and_keeps_what_is_stored)
{
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    cr_expect_not(nvram->is_volatile);
    cr_expect_geq(status_of("n").st_blocks, 4096);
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
    cr_expect_eq(status_of("n").st_size, 3 * MIB);
    cr_expect_geq(status_of("n").st_blocks, 6144);
}

Test(nvram, undo_restores_a_missing_or_empty_file)
{
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    nvram->ops->close(nvram, true);
    cr_expect_not(scratch_exists("n"));

    scratch_patch("n", "", 0, 0);
    cr_assert_eq(try_open("n", 2 * MIB, false), 0);
    nvram->ops->close(nvram, true);
    cr_expect_eq(status_of("n").st_size, 0);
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
