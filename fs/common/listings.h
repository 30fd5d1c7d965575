/* Follows directories: turns changed entries into nodes that are made, updated, moved and retired.
 */
#ifndef FATFTL_FS_COMMON_LISTINGS_H
#define FATFTL_FS_COMMON_LISTINGS_H

#include "fs/common/tree.h"

/* Reads `tree->unread`, through fs_format.read_slots, and brings the nodes into line. */
int fs_listings_read(struct fs_tree *tree);

/*
 * For read_slots: the entry at `index` was written at `written_at`. `entry` is as find_entry gives
 * it, or null if it names no node. `differs` if any of its bytes has changed.
 */
void fs_listings_update(struct fs_tree *tree, struct fs_node *parent, uint32_t index,
                        const struct fs_slot *entry, bool differs, uint64_t written_at);

/* Ends the nodes that have no name any more, or keeps them as unlisted directories. */
void fs_listings_retire(struct fs_tree *tree);

#endif
