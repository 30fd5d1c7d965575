/* Ends a trial that has failed, saying what was going on. A process runs one trial. */
#ifndef FATFTL_TESTS_CRASH_VERDICT_H
#define FATFTL_TESTS_CRASH_VERDICT_H

#include <inttypes.h>

/* Something that is going on, and can describe itself. Circumstances nest. */
struct circumstance {
    void (*describe)(const void *context);
    const void *context;
    struct circumstance *outer;
};

void circumstance_enter(struct circumstance *circumstance);
void circumstance_leave(struct circumstance *circumstance);

/* Exits with EXIT_BROKEN_PROMISE, so that a failure is never confused with bad usage. */
_Noreturn void fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Fails if `error`, the result of `what`, is not 0. */
void require(int error, const char *what);

#define EXIT_BROKEN_PROMISE 1
#define EXIT_USAGE 2

#endif
