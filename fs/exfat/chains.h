/* Which clusters an entry has, and whose one is that two claim. See fs/common/format.h. */
#ifndef FATFTL_FS_EXFAT_CHAINS_H
#define FATFTL_FS_EXFAT_CHAINS_H

#include "fs/exfat/own.h"

bool exfat_chains_read_entry(struct fs_node *node);
uint32_t exfat_chains_next_run(struct fs_tree *tree, struct fs_node *node, uint32_t index,
                               uint32_t *cluster, enum fs_stop *stop);
bool exfat_chains_contest(const struct fs_tree *tree, struct fs_node *node, struct fs_node *holder,
                          struct extent held);

/* Whether the entry says that its clusters are in a row, and have no chain. */
bool exfat_node_is_row(const struct fs_node *node);

#endif
