/* A clock that moves only when told to. All zeros is one. */
#ifndef FATFTL_TESTS_SUPPORT_CLOCK_H
#define FATFTL_TESTS_SUPPORT_CLOCK_H

#include "base/clock.h"

struct fake_clock {
    _Atomic uint64_t now_ms;
};

static inline uint64_t fake_clock_now(void *context)
{
    return ((struct fake_clock *)context)->now_ms;
}

static inline struct time_source fake_clock_source(struct fake_clock *clock)
{
    return (struct time_source){fake_clock_now, clock};
}

#endif
