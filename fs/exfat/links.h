/* Follows the FAT and the bitmap. fs/common/format.h says what the first four do. */
#ifndef FATFTL_FS_EXFAT_LINKS_H
#define FATFTL_FS_EXFAT_LINKS_H

#include "fs/exfat/own.h"

int exfat_links_read_all(struct fs_tree *tree);
int exfat_links_read(struct fs_tree *tree);
uint32_t exfat_allocation_sector(const struct fs_tree *tree, uint32_t cluster);
void exfat_links_chain_reserved(const struct fs_tree *tree, struct extents *links);

/* Reserves what the root's entries say, and reads the bitmap if it has moved. */
int exfat_links_reserve(struct fs_tree *tree);

#endif
