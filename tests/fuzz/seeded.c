/*
 * Runs a target without libFuzzer, whose search differs with every build and every run. These
 * inputs depend on nothing but their seeds, so `make check` can have them.
 */
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/fuzz/input.h"
#include "tests/support/prng.h"
#include "tests/unit/check.h"

#define MOST_BYTES 256U

static char advice[96];

static void advise(int signal_number)
{
    (void)signal_number;
    (void)!write(STDERR_FILENO, advice, strlen(advice));
}

int main(void)
{
    sigaction(SIGABRT, &(struct sigaction){.sa_handler = advise}, NULL);
    EACH_SEED(seed, usual_inputs)
    {
        struct prng prng = {seed};
        uint8_t input[MOST_BYTES];
        /* Most are short, since a parser gives up early on what is much damaged. */
        size_t length = prng_between(&prng, 8, MOST_BYTES >> prng_below(&prng, 5));
        prng_fill(&prng, input, length);
        (void)snprintf(advice, sizeof advice,
                       "to repeat it: FATFTL_TEST_SEED=%u FATFTL_TEST_SEEDS=1\n", seed);
        LLVMFuzzerTestOneInput(input, length);
    }
    return 0;
}
