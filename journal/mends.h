/*
 * What is known of the log's rot: records that were mended, those that are lost, and those that
 * were found whole a moment ago. A mended record is a copy in memory, so nothing writes to an NVRAM
 * that is only being read, and the next start mends it again.
 *
 * A record goes by its salt (record.h). Thread-safe, and looking up takes no lock.
 */
#ifndef FATFTL_JOURNAL_MENDS_H
#define FATFTL_JOURNAL_MENDS_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#define MENDS_MOST 256U
#define MENDS_RECENT 251U

struct mend {
    uint64_t salt;
    uint8_t *copy;       /* null if it is beyond repair */
    atomic_bool is_told; /* that it was mended */
    atomic_bool is_lost; /* it was needed, and any copy made no sense either */
};

struct mends {
    /* Hears of each fault once. It may be called with any lock held. */
    void (*tell)(void *context, bool is_mended);
    void *context;

    pthread_mutex_t lock; /* for adding */
    atomic_uint count;
    struct mend items[MENDS_MOST];
    _Atomic uint64_t recent[MENDS_RECENT];
};

void mends_init(struct mends *mends, void (*tell)(void *context, bool is_mended), void *context);
void mends_free(struct mends *mends);

/* All that follow take a null `mends` for one that keeps nothing. */

struct mend *mends_find(struct mends *mends, uint64_t salt);

/* Takes `copy`, which may be null. Returns the copy that counts, if there is one. */
const uint8_t *mends_add(struct mends *mends, uint64_t salt, uint8_t *copy);

/* A record beyond repair was needed. */
void mends_note_loss(struct mends *mends, uint64_t salt);

void mends_note_whole(struct mends *mends, uint64_t salt);
bool mends_was_whole(struct mends *mends, uint64_t salt);

/* Has every record checked again before its next use. */
void mends_forget_whole(struct mends *mends);

#endif
