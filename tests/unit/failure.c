#include <criterion/criterion.h>
#include <stdlib.h>

#include "tests/unit/check.h"

void fail_test(void)
{
    cr_assert_fail("see the message above");
    abort();
}
