#include "tests/crash/round.h"

#include "base/bytes.h"
#include "base/memory.h"
#include "tests/crash/verdict.h"

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#define ANNOUNCE_SWITCH __sanitizer_start_switch_fiber
#define CONCLUDE_SWITCH __sanitizer_finish_switch_fiber
#else
#define ANNOUNCE_SWITCH(saved, ...) (void)(saved)
#define CONCLUDE_SWITCH(saved, ...) (void)(saved)
#endif

/* Cuts are taken on it too, three deep. */
#define STACK_BYTES (4 * MIB)

/* makecontext cannot pass a pointer. */
static struct round *beginning;

void round_free(struct round *round)
{
    free(round->stack);
}

static void leave(struct round *round, enum round_state state)
{
    void *saved = NULL;

    round->state = state;
    ANNOUNCE_SWITCH(state == ROUND_OVER ? NULL : &saved, round->outer_stack,
                    round->outer_stack_bytes);
    swapcontext(&round->inside, &round->outside);
    CONCLUDE_SWITCH(saved, &round->outer_stack, &round->outer_stack_bytes);
}

static void run(void)
{
    struct round *round = beginning;

    CONCLUDE_SWITCH(NULL, &round->outer_stack, &round->outer_stack_bytes);
    require(ftl_work(round->ftl), "housekeeping");
    leave(round, ROUND_OVER);
}

void round_begin(struct round *round, struct ftl *ftl)
{
    if (!round->stack)
        round->stack = memory_resize(NULL, STACK_BYTES, 1);
    round->ftl = ftl;
    getcontext(&round->inside);
    round->inside.uc_stack = (stack_t){.ss_sp = round->stack, .ss_size = STACK_BYTES};
    makecontext(&round->inside, run, 0);
    /* Or AddressSanitizer would wipe its record of the whole stack at every switch. */
    round->inside.uc_stack = (stack_t){0};
    beginning = round;
    round_resume(round);
}

void round_resume(struct round *round)
{
    void *saved = NULL;

    round->state = ROUND_RUNNING;
    ANNOUNCE_SWITCH(&saved, round->stack, STACK_BYTES);
    swapcontext(&round->outside, &round->inside);
    CONCLUDE_SWITCH(saved, NULL, NULL);
}

void round_wait(struct round *round)
{
    leave(round, ROUND_WAITING);
}
