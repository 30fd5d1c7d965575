/* One run of the engine on modelled media, from its start to its stop or its death. */
#ifndef FATFTL_TESTS_CRASH_MACHINE_H
#define FATFTL_TESTS_CRASH_MACHINE_H

#include "tests/crash/media.h"
#include "tests/support/rig.h"

struct machine {
    struct media *media;
    struct card *card; /* the only one, or the array of them */
    struct ftl *ftl;   /* null unless it is running */
    struct ftl_options options;
    struct fake_clock clock;
    struct messages messages;
};

/* Takes the media over, and writes nothing yet. The clock and the salts start anywhere. */
struct machine *machine_new(struct media *media, const struct ftl_options *options,
                            struct prng *prng);

/* As a kill would. `machine` may be null. */
void machine_free(struct machine *machine);

int machine_start(struct machine *machine);
void machine_stop(struct machine *machine);
enum ftl_recovery machine_recovery(struct machine *machine);

/* The bare card, as a PC sees it. */
struct disk machine_card(struct machine *machine);

#endif
