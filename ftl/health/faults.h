/*
 * Tells a bad place on the card from a card that has failed as a whole, and remembers the places.
 *
 * The difference matters because a bad place is given up for good, while a card that is unplugged
 * or busy may come back whole. A sector is unreadable only if it fails again and again, while
 * another place reads in between. A place that cannot be written is likewise a suspect, and has
 * failed only once a write somewhere else works; too many suspects in a row acquit them all.
 *
 * Everything counts card sectors, and is thread-safe.
 */
#ifndef FATFTL_FTL_HEALTH_FAULTS_H
#define FATFTL_FTL_HEALTH_FAULTS_H

#include <pthread.h>
#include <stdatomic.h>

#include "base/codec.h"
#include "card/card.h"

/* A sector leaves each of these, except the first, when it is next written. */
enum fault {
    FAULT_FAILED,     /* it has had a fault of any kind, so its segment is retired */
    FAULT_UNREADABLE, /* when last tried */
    FAULT_LOST,       /* it holds zeros in place of data that could not be read; reads must fail */
    FAULT_ROTTEN,     /* it differs from its hash, or is a copy of one that did */
    FAULT_STUCK,      /* in a page that has a fixed place, and could not be brought up to date */
    FAULT_KINDS,
};

/* Over the life of the volume. A fault that is met again is not counted again. */
enum fault_count {
    COUNT_READ_ERRORS, /* sectors */
    COUNT_WRITE_ERRORS,
    COUNT_HASH_ERRORS,
    COUNT_NVRAM_ERRORS,
    FAULT_COUNTS,
};

struct faults {
    struct card *card;
    bool is_judged;       /* the card is a view of one whose faults are looked into already */
    atomic_bool has_any;  /* spares a sound card the lock */
    atomic_uint version;  /* changes with what faults_add_shunned gives */
    pthread_mutex_t lock; /* guards all below; no other is taken while it is held */
    struct extents sectors[FAULT_KINDS];
    uint64_t counts[FAULT_COUNTS];
    struct extents suspects;
    uint32_t strikes; /* writes that have failed since one worked */
    bool is_unsaved;
};

void faults_init(struct faults *faults, struct card *card);
void faults_free(struct faults *faults);

/* Gives zeros for unreadable sectors, and adds them to `bad`. Fails if the whole card does. */
int faults_read(struct faults *faults, uint8_t *buffer, uint32_t sector, uint32_t count,
                struct extents *bad);

int faults_write(struct faults *faults, const void *buffer, uint32_t sector, uint32_t count);

/* Says whether any of it is news. */
bool faults_note(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count);
void faults_forget(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count);
void faults_count(struct faults *faults, enum fault_count which, uint64_t amount);

bool faults_overlap(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count);

/* Adds to `sectors` those of a kind that lie in a range. */
void faults_add(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count,
                struct extents *sectors);

/* Adds the places that nothing new may go near: the failed ones and the suspects. */
void faults_add_shunned(struct faults *faults, struct extents *sectors);

/* Whether a job that has failed so, so many times, may have met a bad place that it can avoid. */
bool faults_call_for_retry(struct faults *faults, int error, unsigned tries);

void faults_get_counts(struct faults *faults, uint64_t counts[FAULT_COUNTS]);

/* The part of a checkpoint. */
bool faults_are_unsaved(struct faults *faults);
void faults_encode(struct faults *faults, struct encoder *encoder, bool is_snapshot);
void faults_decode(struct faults *faults, struct decoder *decoder, uint32_t card_sectors);

#endif
