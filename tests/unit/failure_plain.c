/* How a test fails in a program that does without Criterion. */
#include <stdlib.h>

#include "tests/unit/check.h"

void fail_test(void)
{
    abort();
}
