/*
 * The volume as it was at an earlier record of the log.
 *
 * The tree dates what it reads by the writes that it has been told of. If it read a sector that is
 * newer than those, it would take a file's new name for older than its old one.
 */
#ifndef FATFTL_FTL_WATCH_VERSIONS_H
#define FATFTL_FTL_WATCH_VERSIONS_H

#include "ftl/store/store.h"

/* All zeros but `store` shows the present. */
struct versions {
    struct store *store;
    struct extents noted;   /* volume sectors, since the tree last read them */
    struct extents sources; /* any that were noted and that the log can give, to their source */
    struct extents roots;   /* and to the oldest source that that depends on */
    struct extents deltas;  /* those that need the card as well, to their source */
    struct extents coming;  /* volume sectors of the records that are about to be noted */
    struct extents lost;    /* volume sectors that were read as zeros for want of their bytes; the
                               owner clears it */
    bool hides_later;
    uint64_t position; /* where "later" begins */
};

struct sector_source versions_source(struct versions *versions);

/* Of a record that is still to be noted: by then it may have been carried, or placed. */
void versions_expect(struct versions *versions, const struct log_record *record);

/* The record's sectors read as it left them, while that can be known; else as they are now. */
void versions_note(struct versions *versions, const struct log_record *record);

/* At a checkpoint, after which nothing tells whether a delta's base is still on the card. */
void versions_forget_deltas(struct versions *versions);

/* Forgets the versions whose records a checkpoint has given up since they were noted. */
void versions_prune(struct versions *versions);

/*
 * Sectors that were not noted, and have been written at or after `position`, read as zeros: what
 * they held is gone, and what they hold is still to be noted. versions_show_later ends that.
 */
void versions_hide_later(struct versions *versions, uint64_t position);
void versions_show_later(struct versions *versions, bool was_read);

/* All sectors read as they are now. */
void versions_clear(struct versions *versions);

#endif
