/*
 * Makes an interrupted FAT32 consistent. It never cuts a file short of the data that its chain and
 * its size both hold, and data that has lost its name gets one under /FOUND.000.
 */
#ifndef FATFTL_FAT_MEND_H
#define FATFTL_FAT_MEND_H

#include "base/report.h"
#include "fat/edits.h"
#include "fat/tree.h"

/* What to make of clusters that are allocated but in no file. */
enum fat_surplus {
    FAT_SURPLUS_BY_HISTORY, /* keep what the tree's history and source show was written */
    FAT_SURPLUS_KEEP,
    FAT_SURPLUS_DROP,
};

struct fat_mending {
    enum fat_surplus surplus;
    struct report report; /* gets a notice for each change */
    const char *subject;  /* begins each notice */

    struct fat_edits edits; /* out: over the tree's source */
    uint64_t changes;       /* out */
    char guess[1024];       /* out: the first change that only a history could make safe, or "" */
};

/* Leaves the tree good only for saving its history and closing. The caller frees the edits. */
int fat_mend(struct fat_tree *tree, struct fat_mending *mending);

#endif
