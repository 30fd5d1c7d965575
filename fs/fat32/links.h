/* Follows the FAT: keeps the tree's links as the active copy has them. */
#ifndef FATFTL_FS_FAT32_LINKS_H
#define FATFTL_FS_FAT32_LINKS_H

#include "fs/common/tree.h"

int fat_links_read_all(struct fs_tree *tree);

/* Reads the sectors that were written since the last follow. */
int fat_links_read(struct fs_tree *tree);

#endif
