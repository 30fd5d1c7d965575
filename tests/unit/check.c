#include "tests/unit/check.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static char current_case[256];

void in_case(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(current_case, sizeof current_case, format, arguments);
    va_end(arguments);
}

static unsigned setting(const char *name, unsigned usual)
{
    const char *text = getenv(name);
    return text ? (unsigned)strtoul(text, NULL, 10) : usual;
}

unsigned first_seed(void)
{
    return setting("FATFTL_TEST_SEED", 0);
}

bool next_case(unsigned seed, unsigned usual_count)
{
    in_case("seed %u", seed);
    return seed - first_seed() < setting("FATFTL_TEST_SEEDS", usual_count);
}

void fail_at(const char *file, int line, const char *format, ...)
{
    char text[4096];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    fprintf(stderr, "%s:%d: [%s] %s\n", file, line, current_case, text);
    fail_test();
}

void require_zero(int result, const char *call, const char *file, int line)
{
    if (result)
        fail_at(file, line, "%s gave %d; FATFTL_TEST_VERBOSE=1 shows the reports", call, result);
}
