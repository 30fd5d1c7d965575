/*
 * When housekeeping runs: in a thread of its own, or else in the caller's. With flush=card, a flush
 * that finds the thread idle runs the round itself. Either way there is one round at a time.
 */
#ifndef FATFTL_FTL_THREADS_H
#define FATFTL_FTL_THREADS_H

#include "ftl/start/engine.h"
#include "ftl/summary.h"

struct errand {
    void (*run)(struct engine *engine, void *context);
    void *context;
};

struct threads {
    struct engine *engine;
    pthread_t housekeeper;
    pthread_t persister;
    bool is_running;
    uint64_t persisted_ms; /* without the threads */
    uint64_t status_ms; /* these two are housekeeping's: when it last made `status`, and of what */
    uint64_t status_position;
    /* One errand at a time, and none while the threads start. Taken before the store's lock. */
    pthread_mutex_t errand_lock;

    /* Under the store's lock. */
    bool is_stopping;
    bool is_in_round; /* whoever set this is "housekeeping's thread", and owns what that does */
    bool is_pressed;  /* a writer waits for room */
    uint64_t rounds;  /* finished */
    int error;        /* of the last one */
    const struct errand *errand; /* until it is done */
    pthread_cond_t round_done;
    pthread_cond_t stop;
    struct ftl_status status; /* the part that only housekeeping can collect */
};

/* From here on, a write that finds the log full has housekeeping make room. */
void threads_init(struct threads *threads, struct engine *engine);
void threads_free(struct threads *threads);

int threads_start(struct threads *threads);
void threads_stop(struct threads *threads);

/* Without them: does what they would have done by now. */
int threads_work(struct threads *threads);

/* With flush=card: waits for a checkpoint of all that has been written. */
int threads_flush_to_card(struct threads *threads);

/* Waits for the checkpoint that a flush has asked for, if it has. That may not come. */
void threads_drain(struct threads *threads);

/* Runs it between two rounds of housekeeping, and waits for that. Not beside threads_stop. */
void threads_run_errand(struct threads *threads, struct errand errand);

void threads_status(struct threads *threads, struct ftl_status *status);

#endif
