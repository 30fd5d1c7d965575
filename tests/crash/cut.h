/*
 * A cut: a copy of a running machine loses its power or its process, starts again, and is judged.
 * The original never notices, so one workload yields hundreds of cuts. The restart is watched in
 * turn, and may be cut again.
 */
#ifndef FATFTL_TESTS_CRASH_CUT_H
#define FATFTL_TESTS_CRASH_CUT_H

#include "tests/crash/history.h"
#include "tests/crash/ledger.h"
#include "tests/crash/machine.h"
#include "tests/crash/tally.h"

enum content {
    CONTENT_OPAQUE,
    CONTENT_HALF_MADE, /* the client is making a FAT32 */
    CONTENT_NEW_FAT32, /* too new for the card to have to show it */
    CONTENT_FAT32,
};

/* What a cut is judged against, as of now. */
struct judge {
    struct history history;
    struct ledger ledger;
    enum content content;
    bool is_formatting;
    bool is_full;        /* four fifths of the volume are in use */
    bool is_overlapping; /* the client is at work while housekeeping waits for the card */
    const char *workload;
    const char *activity;        /* what the engine has been asked to do */
    const char *removed_barrier; /* null, or the one that is to do nothing */
    struct tally *tally;
    uint64_t cuts;
};

/* Counts a barrier, and tells whether it is to take effect. */
bool judge_keeps(const struct judge *judge, enum moment moment, const char *name);

/* Fails unless the card keeps promise 5 as it stands. Data that is late is so only for a moment. */
void judge_running_card(struct judge *judge, struct machine *machine);

/* Fails unless the card of a sound volume that has long been idle shows just what that holds. */
void judge_rested_card(struct judge *judge, struct machine *machine);

/*
 * Fails if a promise is broken. Otherwise returns the restarted machine if a client could mount it
 * and carry on, else null.
 */
struct machine *cut_take(struct judge *judge, const struct machine *victim, enum moment moment,
                         const char *place, uint64_t seed);

#endif
