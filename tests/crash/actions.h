/* Random acts of a simulated FAT32 driver, each entered in the ledger. */
#ifndef FATFTL_TESTS_CRASH_ACTIONS_H
#define FATFTL_TESTS_CRASH_ACTIONS_H

#include "tests/crash/ledger.h"
#include "tests/support/client.h"

#define ACTOR_MAX_STREAMS 3

enum habit {
    HABIT_RECORDER, /* appends to a few clips, starts folders, and deletes the oldest clip */
    HABIT_RANDOM,   /* does anything to any file */
    HABIT_KINDS,
};

struct actor {
    struct client *client;
    struct disk disk; /* that it has mounted */
    struct ledger *ledger;
    struct prng *prng;
    enum habit habit;
    uint64_t spare_bytes; /* it deletes files to keep this much free */
    uint32_t clip_bytes;
    size_t stream_count;
    unsigned streams[ACTOR_MAX_STREAMS]; /* the numbers of the clips being recorded */
    unsigned names;                      /* made so far, which keeps them apart */
};

void actor_act(struct actor *actor);

#endif
