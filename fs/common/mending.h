/*
 * A request to make an interrupted filesystem consistent, and its result. Mending never cuts a file
 * short of the data that its chain and its size both hold, and data that has lost its name gets one
 * under /FOUND.000.
 */
#ifndef FATFTL_FS_COMMON_MENDING_H
#define FATFTL_FS_COMMON_MENDING_H

#include "base/edits.h"
#include "base/report.h"

/* What to make of clusters that are allocated but in no file. */
enum fs_surplus {
    FS_SURPLUS_BY_HISTORY, /* keep what the tree's history and source show was written */
    FS_SURPLUS_KEEP,
    FS_SURPLUS_DROP,
};

struct fs_mending {
    enum fs_surplus surplus;
    struct report report; /* gets a notice for each change */
    const char *subject;  /* begins each notice */

    struct edits edits; /* out: over the tree's source */
    uint64_t changes;   /* out */
    bool lacks_room;    /* out: to name all that has lost its name */
    char guess[1024];   /* out: the first change that only a history could make safe, or "" */
};

#endif
