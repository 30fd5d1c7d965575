/*
 * flush=card, as far as clients meet it. The log still takes every write, so a kill loses nothing,
 * but it need not outlive a cut: every checkpoint carries an image of the stage (journal/image.h),
 * and a flush waits for the next one.
 *
 * A checkpoint is also what frees space, so it must be possible even when nothing can be placed.
 * Hence the stage has a limit, for which the journal keeps room. A database's small changes take
 * little of that, so they weigh less. And since whatever is staged at a
 * checkpoint is written twice, bulk writers are held from when one is planned until it is done.
 */
#ifndef FATFTL_FTL_STORE_CARD_FLUSH_H
#define FATFTL_FTL_STORE_CARD_FLUSH_H

#include "ftl/store/store.h"

/* Before the first checkpoint. The stage must be within the limit. */
void card_flush_begin(struct store *store, uint32_t most_sectors);

/* For writers, who have the lock. */

/* Of the stage: in sectors, about the most that its image can take. */
uint32_t card_flush_weight(const struct store *store);

/* Waits while housekeeping holds back a record of this size. */
void card_flush_wait_for_turn(struct store *store, uint32_t payload_bytes);
bool card_flush_has_room(const struct store *store, uint32_t sectors);
void card_flush_note_write(struct store *store);

/* For housekeeping. */

struct card_flush_level {
    bool is_wanted;           /* a client waits */
    bool is_damaged;          /* no checkpoint can succeed until the stage has been emptied */
    uint64_t unsaved_ms;      /* of the oldest write that no checkpoint has, or TIME_NEVER */
    uint32_t unsaved_sectors; /* about what the next checkpoint would carry */
    uint32_t staged_sectors;  /* by weight, as are the next two */
    uint32_t saved_sectors;   /* staged at the last checkpoint */
    uint32_t most_sectors;
};

struct card_flush_level card_flush_level(struct store *store);

/* Adds the staged sectors that the next checkpoint would carry whole, not as deltas. */
void card_flush_find_unsaved(struct store *store, struct extents *sectors);

/* Small writes still pass, so that flushes which come together share a checkpoint. */
void card_flush_hold_writers(struct store *store);
void card_flush_release_writers(struct store *store);

/* While this is set, a checkpoint answers no flush. Clearing it answers those that were saved. */
void card_flush_withhold_answers(struct store *store, bool is_withholding);

#endif
