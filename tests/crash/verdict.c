#include "tests/crash/verdict.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static struct circumstance *innermost;

void circumstance_enter(struct circumstance *circumstance)
{
    circumstance->outer = innermost;
    innermost = circumstance;
}

void circumstance_leave(struct circumstance *circumstance)
{
    innermost = circumstance->outer;
}

static void describe(const struct circumstance *circumstance)
{
    if (!circumstance)
        return;
    describe(circumstance->outer);
    circumstance->describe(circumstance->context);
}

void fail(const char *format, ...)
{
    va_list arguments;

    printf("FAIL: ");
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
    printf("\n");
    describe(innermost);
    fflush(stdout);
    _exit(EXIT_BROKEN_PROMISE);
}

void require(int error, const char *what)
{
    if (error)
        fail("%s: %s", what, strerror(-error));
}
