/* A mending under way. Its steps change the tree; what then differs from the disk is written. */
#ifndef FATFTL_FS_COMMON_MENDER_H
#define FATFTL_FS_COMMON_MENDER_H

#include "fs/common/mending.h"
#include "fs/common/tree.h"

#define MENDER_PATH_BYTES 900

struct mender {
    struct fs_tree *tree;
    struct fs_mending *mending;
    struct extents surplus; /* clusters that are allocated and in no file */
    struct extents led_to;  /* clusters that a link in the FAT leads to */
    struct fs_ids orphans;  /* nodes that need a name */
    struct extents table;   /* the FAT to be */
};

/* Counts and reports a change. `node` may be null. */
void mender_say(struct mender *mender, const struct fs_node *node, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Zeroes what in a file is a deleted file's bytes or, if it had no name, was abandoned. */
void mender_scrub(struct mender *mender, const struct fs_node *node, bool is_nameless);

#endif
