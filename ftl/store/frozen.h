/*
 * A store as it was at one moment. Nothing on the card is overwritten while the map uses it, so
 * that is a copy of the map and of the stage, and no more.
 *
 * Space that the store gives up stays pinned while a frozen one reads from it, but only until the
 * store is short of space. From then on, whatever is written over is lost to the frozen one, and
 * reads of it fail. The store never waits for a frozen one.
 */
#ifndef FATFTL_FTL_STORE_FROZEN_H
#define FATFTL_FTL_STORE_FROZEN_H

#include "base/edits.h"
#include "ftl/store/store.h"

struct frozen {
    struct card guard;  /* the origin's card, less what is lost; the first member */
    struct store store; /* only for reading, from any thread */
    struct store *origin;
    /* While this is set, only one thread may read, and what it gets from the card can never be lost
     * afterwards, as far as memory allows. */
    bool keeps_reads;
    struct extents kept_sectors; /* of the card */
    struct edits kept;
    atomic_bool has_reported;
    struct pin pin; /* under the origin's lock */
};

/* For housekeeping. Gives -EBUSY if those that exist have taken all the memory that they may. */
int frozen_new(struct frozen **made, struct store *origin);

/* From any thread, before the origin is freed. The next checkpoint frees what it pinned. */
void frozen_free(struct frozen *frozen);

#endif
