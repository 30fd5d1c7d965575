/*
 * A round of housekeeping that can wait in the middle of its I/O, while the client goes on, as it
 * does in its own thread. It is a coroutine, so the order of events is the seed's to decide.
 */
#ifndef FATFTL_TESTS_CRASH_ROUND_H
#define FATFTL_TESTS_CRASH_ROUND_H

#include <ucontext.h>

#include "ftl/ftl.h"

enum round_state {
    ROUND_OVER,
    ROUND_RUNNING,
    ROUND_WAITING,
};

/* All zeros is a round that is over. */
struct round {
    enum round_state state;
    struct ftl *ftl;
    void *stack;
    ucontext_t inside;
    ucontext_t outside;
    const void *outer_stack; /* these two are for AddressSanitizer */
    size_t outer_stack_bytes;
};

void round_free(struct round *round);

/* Both return when the round is over, or waits. An error ends the trial. */
void round_begin(struct round *round, struct ftl *ftl);
void round_resume(struct round *round);

/* From within the round: returns at the next round_resume. */
void round_wait(struct round *round);

#endif
