/* Where a chain leads, and whose a cluster is that two lead to. See fs/common/format.h. */
#ifndef FATFTL_FS_FAT32_CHAINS_H
#define FATFTL_FS_FAT32_CHAINS_H

#include "fs/common/tree.h"

uint32_t fat_chains_next_run(struct fs_tree *tree, struct fs_node *node, uint32_t index,
                             uint32_t *cluster, enum fs_stop *stop);
bool fat_chains_contest(const struct fs_tree *tree, struct fs_node *node, struct fs_node *holder,
                        struct extent held);

#endif
