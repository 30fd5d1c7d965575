#include "base/clock.h"

#include <time.h>

uint64_t time_now(const struct time_source *clock)
{
    struct timespec now;

    if (clock->now_ms)
        return clock->now_ms(clock->context);
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}
