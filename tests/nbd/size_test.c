#include <criterion/criterion.h>
#include <errno.h>

#include "base/size.h"

Test(size, every_suffix_is_binary)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"0", 0},
        {"010", 10},
        {"512B", 512},
        {"8k", 8192},
        {"12M", 12582912},
        {"32G", 34359738368},
        {"32g", 34359738368},
        {"32GB", 34359738368},
        {"32GiB", 34359738368},
        {"1.5G", 1610612736},
        {"0.5K", 512},
        {"1.1K", 1126},
        {"29.7GiB", 31890131968},
        {"0.99999999999999999999999999T", 1099511627264},
        {"1T", 1099511627776},
        {"9223372036854775807", INT64_MAX},
    };

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        uint64_t bytes = 1;
        cr_expect_eq(size_parse(cases[i].text, &bytes), 0, "%s", cases[i].text);
        cr_expect_eq(bytes, cases[i].bytes, "%s", cases[i].text);
    }
}

Test(size, junk_is_refused)
{
    static const char *const junk[] = {"",    "G",    "-1",  "+1",   " 1",     "1 ",
                                       "1.5", "1.G",  ".5G", "1.5B", "1.5.5G", "1,5G",
                                       "1GG", "0x10", "1iB", "1Gi",  "32Q"};
    uint64_t bytes;

    for (size_t i = 0; i < sizeof junk / sizeof *junk; i++)
        cr_expect_eq(size_parse(junk[i], &bytes), -EINVAL, "%s", junk[i]);
}

Test(size, overflow_is_refused)
{
    uint64_t bytes;

    cr_expect_eq(size_parse("8388608T", &bytes), -ERANGE);
    cr_expect_eq(size_parse("9223372036854775808", &bytes), -ERANGE);
    cr_expect_eq(size_parse("99999999999999999999999", &bytes), -ERANGE);
}

Test(size, is_written_with_a_decimal_only_when_inexact)
{
    cr_expect_str_eq(size_format(1).text, "1 byte");
    cr_expect_str_eq(size_format(1023).text, "1023 bytes");
    cr_expect_str_eq(size_format(67108864).text, "64 MiB");
    cr_expect_str_eq(size_format(31914983424).text, "29.7 GiB");
    cr_expect_str_eq(size_format(UINT64_MAX).text, "16777216.0 TiB");
}
