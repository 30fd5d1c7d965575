/*
 * Follows directories: turns changed slots into nodes that are made, updated, moved and retired.
 * fs/common/format.h says what each of these does.
 */
#ifndef FATFTL_FS_FAT32_LISTINGS_H
#define FATFTL_FS_FAT32_LISTINGS_H

#include "fs/common/tree.h"

int fat_listings_read(struct fs_tree *tree);
void fat_listings_retire(struct fs_tree *tree);
int fat_listings_discover(struct fs_tree *tree);
bool fat_node_is_false_directory(const struct fs_node *node);

#endif
