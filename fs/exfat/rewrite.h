/* Compares a mended tree with the disk, and edits the sectors that differ. */
#ifndef FATFTL_FS_EXFAT_REWRITE_H
#define FATFTL_FS_EXFAT_REWRITE_H

#include "fs/common/mender.h"
#include "fs/exfat/set.h"

/* Gives a file the lengths that exfat_rewrite will store. */
void exfat_node_resize(struct fs_node *node, uint64_t length_bytes, uint64_t valid_bytes);

/* What a node's stream is to say. */
struct exfat_stream exfat_node_stream(const struct fs_tree *tree, const struct fs_node *node);

int exfat_rewrite(struct mender *mender);

#endif
