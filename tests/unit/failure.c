#include <criterion/criterion.h>

#include "tests/unit/expect.h"

void fail_test(void)
{
    cr_assert_fail("see the message above");
    abort();
}
