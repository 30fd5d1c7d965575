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

/* With `tree` and `mending` set: finds the surplus. */
void mender_begin(struct mender *mender);

/* Unless there was an error, tells the history what `table` has become. Returns `error`. */
int mender_end(struct mender *mender, int error);

/* Counts and reports a change. `node` may be null. */
void mender_say(struct mender *mender, const struct fs_node *node, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Zeroes what in a file is a deleted file's bytes or, if it had no name, was abandoned. */
void mender_scrub(struct mender *mender, const struct fs_node *node, bool is_nameless);

/* Notes damage that only a history could mend safely, if it is the first. */
void mender_note_guess(struct mender *mender, const struct fs_node *node, const char *damage);

/*
 * Raises a file's size over the data that runs on in its chain, if that is longer than the size
 * needs. Appends come in order, so a sector that was written before the one in front of it is
 * another file's.
 */
int mender_find_written_end(struct mender *mender, const struct fs_node *node,
                            uint64_t *size_bytes);

/* The entry may be an out-of-date one, so what it gives up is kept, as surplus. */
void mender_cut_chain(struct mender *mender, struct fs_node *node, uint32_t clusters);

/* Adds every node that no directory lists to the orphans. */
void mender_collect_orphans(struct mender *mender);

/* Edits those of `count` sectors that differ, and counts them. */
uint32_t mender_edit_differences(struct mender *mender, const uint8_t *old, const uint8_t *new,
                                 uint32_t sector, uint32_t count);

/* Likewise, to make a directory's clusters hold its slots and then zeros. */
int mender_store_directory(struct mender *mender, const struct fs_node *node, uint32_t *changed);

#endif
