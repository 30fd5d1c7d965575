/* The parts of fat_mend, private to fat/. They change the tree; what differs is then written. */
#ifndef FATFTL_FAT_MENDER_H
#define FATFTL_FAT_MENDER_H

#include "fat/follow.h"
#include "fat/mend.h"

struct mender {
    struct fat_tree *tree;
    struct fat_mending *mending;
    struct extents surplus; /* clusters that are allocated and in no file */
    struct extents led_to;  /* clusters that a link in the FAT leads to */
    struct fat_ids orphans; /* nodes that need a name */
    struct extents table;   /* the FAT to be */
};

/* Counts and reports a change. `node` may be null. */
void mender_say(struct mender *mender, const struct fat_node *node, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Zeroes what in a file is a deleted file's bytes or, if it had no name, was abandoned. */
void mender_scrub(struct mender *mender, const struct fat_node *node, bool is_nameless);

/* orphans.c: makes files of the surplus, and lists them and the orphans in /FOUND.000. */
void mender_gather_surplus(struct mender *mender);
void mender_name_orphans(struct mender *mender);

/* rewrite.c: turns the mended tree into edits. */
int mender_rewrite(struct mender *mender);

#endif
