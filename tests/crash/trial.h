/*
 * A trial: one workload on one machine, with cuts taken all along. Its seed decides everything.
 *
 * Now and then the machine itself is killed or stopped, and restarted behind the client's back with
 * recover=exact. Now and then a cut becomes real: its survivor replaces the machine, and the client
 * starts again on what it finds. In half of the trials, requests overlap housekeeping's I/O.
 */
#ifndef FATFTL_TESTS_CRASH_TRIAL_H
#define FATFTL_TESTS_CRASH_TRIAL_H

#include "tests/crash/cut.h"
#include "tests/crash/errors.h"
#include "tests/crash/round.h"

struct trial {
    uint64_t seed;
    struct prng prng;
    struct judge judge;
    struct media_shape shape;
    struct ftl_options options;
    unsigned steps;      /* of the workload, still to come */
    unsigned sparseness; /* a long trial takes cuts this many times less often */
    unsigned pace_ms;    /* between two steps, on average */
    bool is_warming_up;  /* no cuts are taken, and no steps counted */
    uint64_t now_ms;
    uint64_t formatted_ms;
    struct machine *machine;
    struct media *killed;      /* as a kill left them, until the call that it fell in returns */
    struct machine *successor; /* of a cut that is to become real */
    struct round round;
    struct errors errors;
    unsigned overlap_percent;   /* the chance that a round waits, at each request to the card */
    unsigned overlapping_count; /* requests of the client until the round goes on */
    bool is_exfat;              /* for a workload that makes a filesystem */
    bool is_restarting;
    bool client_can_restart;
};

/* Draws the geometry and the options. The workload may change them before it begins. */
void trial_init(struct trial *trial, uint64_t seed);
void trial_free(struct trial *trial);

/* Starts the engine on blank cards, or on one that holds the files in the ledger. */
void trial_begin_blank(struct trial *trial, uint64_t volume_bytes, enum content content);
void trial_begin_adopting(struct trial *trial, const struct sparse *card);

/* Or on media that an earlier release left. Its volume is judged byte for byte. */
void trial_begin_inheriting(struct trial *trial, const struct sparse *card,
                            const struct sparse *nvram, const struct disk *volume);

/* The volume, for the client. A request that fails ends the trial. */
struct disk trial_disk(struct trial *trial);

/* The client has made a FAT32 and flushed it. */
void trial_note_format(struct trial *trial);

/* Lets time pass between two steps. False once the steps run out or a cut has become real. */
bool trial_step(struct trial *trial);

/* Puts the survivor of the real cut in the machine's place. False if the trial is over. */
bool trial_carry_on(struct trial *trial);

#endif
