#include <errno.h>

#include "card/fault_log.h"
#include "tests/nbd/scratch.h"

static struct fault_log faults;

static void begin(void)
{
    scratch_enter();
    fault_log_init(&faults, "card", "replace it", &scratch_report);
}

TestSuite(fault_log, .init = begin, .fini = scratch_leave);

static int note(enum card_action action, size_t length_bytes, uint64_t offset, int error)
{
    return fault_log_note(&faults, (struct outcome){action, offset, length_bytes, error});
}

static void read_over_a_bad_sector(uint64_t offset)
{
    cr_assert_eq(note(CARD_READ, 64 * KIB, offset, -ENODATA), -EIO);
    for (uint64_t at = offset; at < offset + 64 * KIB; at += SECTOR_BYTES)
        note(CARD_READ, SECTOR_BYTES, at, at == offset + KIB ? -ENODATA : 0);
}

Test(fault_log, each_bad_sector_is_one_line_however_it_is_retried)
{
    for (int i = 0; i < 3; i++) {
        read_over_a_bad_sector(0);
        read_over_a_bad_sector(MIB);
    }
    cr_expect_eq(reported_lines(), 2);
    assert_reported("(65536 bytes at 1048576); replace it");
}

Test(fault_log, a_dead_card_is_one_line_for_each_kind_of_request)
{
    for (uint64_t at = 0; at < 200 * MIB; at += MIB) {
        note(CARD_READ, KIB, at, -EIO);
        cr_assert_eq(note(CARD_WRITE, KIB, at, -EDQUOT), -ENOSPC);
        note(CARD_FLUSH, 0, 0, -EIO);
    }
    cr_expect_eq(reported_lines(), 3);
}

Test(fault_log, a_fault_that_ended_and_comes_back_is_news)
{
    for (int i = 0; i < 2; i++) {
        note(CARD_WRITE, KIB, MIB, -EIO);
        note(CARD_FLUSH, 0, 0, -EIO);
        cr_assert_eq(note(CARD_WRITE, KIB, MIB, 0), 0);
        note(CARD_FLUSH, 0, 0, 0);
    }
    cr_expect_eq(reported_lines(), 4);
}
