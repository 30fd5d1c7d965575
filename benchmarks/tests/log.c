#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>

#include "benchmarks/wear/log.h"

#define STAMP "2024-01-01 00:00:00.000000 connection=1 "

static struct meter meter;

static void make_meter(void)
{
    meter_init(&meter, (struct meter_geometry){0x20000, 0x2000, 0x8000, 2});
}

static void release_meter(void)
{
    meter_release(&meter);
}

TestSuite(log, .init = make_meter, .fini = release_meter);

static int replay(const char *text)
{
    FILE *log = fmemopen((char *)text, strlen(text), "r");
    int error = log_replay(log, &meter, &(struct report){0});

    fclose(log);
    return error;
}

Test(log, writes_and_zeroes_count_but_reads_trims_and_replies_do_not)
{
    cr_assert_eq(replay(STAMP "Write id=1 offset=0x8000 count=0x6000 fua=0 ...\n" //
                        STAMP "...Write id=1 return=0\n"                          //
                        STAMP "Read id=2 offset=0x0 count=0x8000 ...\n"           //
                        STAMP "Trim id=3 offset=0x0 count=0x8000 fua=0 ...\n"     //
                        STAMP "Zero id=4 offset=0xe000 count=0x2000 trim=1 fua=0 fast=0 ...\n"),
                 0);
    cr_expect_eq(meter.written_bytes, 0x8000);
    cr_expect_float_eq(meter_over_floor(&meter, FLASH_BAST, 0x4000), 2.0, 1e-9);
}

Test(log, a_write_that_straddles_two_pages_programs_both)
{
    cr_assert_eq(replay(STAMP "Write id=1 offset=0x1e00 count=0x400 fua=0 ...\n"), 0);
    cr_expect_eq(flash_cost(meter.models[FLASH_PAGED]).programs, 2);
}

Test(log, a_write_past_the_card_is_refused)
{
    cr_expect_eq(replay(STAMP "Write id=1 offset=0x1fe00 count=0x400 fua=0 ...\n"), -EINVAL);
}

Test(log, a_line_cut_short_is_refused)
{
    cr_expect_eq(replay(STAMP "Write id=1 offset=0x0 count=0x4"), -EINVAL);
}

Test(log, text_that_is_no_log_is_refused)
{
    cr_expect_eq(replay("hello\n"), -EINVAL);
}
