#include "base/random.h"

#include <sys/random.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"

uint64_t random_seed(void)
{
    uint64_t seed;

    /* A recorder may start before the kernel has entropy. */
    if (getrandom(&seed, sizeof seed, GRND_NONBLOCK) < 0)
        seed = time_now(&(struct time_source){0}) << 32 ^ (uint64_t)time(NULL) ^
               (uint64_t)getpid() << 16;
    return seed;
}
