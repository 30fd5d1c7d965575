/*
 * Keeps a tree in step with a disk. The owner notes each write, in order, and now and then calls
 * fs_tree_follow, which reads back the metadata among them. That costs what changed, not what
 * exists.
 */
#ifndef FATFTL_FS_COMMON_FOLLOW_H
#define FATFTL_FS_COMMON_FOLLOW_H

#include "fs/common/format.h"

/* Reads the whole filesystem. Every node starts out changed. */
int fs_tree_open(struct fs_tree **opened, const struct fs_format *format,
                 const struct sector_source *source, const struct fs_geometry *geometry);
void fs_tree_close(struct fs_tree *tree);

void fs_tree_note(struct fs_tree *tree, uint32_t sector, uint32_t count, bool zeroed);
int fs_tree_follow(struct fs_tree *tree, uint32_t now_seconds);

/* For a mender: does the work that it has queued. */
int fs_tree_settle(struct fs_tree *tree);

/* Empties `changed` and frees the nodes that are gone. */
void fs_tree_acknowledge(struct fs_tree *tree);

#endif
