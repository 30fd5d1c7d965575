/* Time is passed in, so that tests and simulations can run without waiting. */
#ifndef FATFTL_BASE_CLOCK_H
#define FATFTL_BASE_CLOCK_H

#include <stdint.h>

/* Milliseconds that never go back. A null `now_ms` is the system's monotonic clock. */
struct time_source {
    uint64_t (*now_ms)(void *context);
    void *context;
};

#define TIME_NEVER UINT64_MAX

uint64_t time_now(const struct time_source *clock);

#endif
