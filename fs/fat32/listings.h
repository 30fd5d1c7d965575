/* Reads directories for fs/common/listings.h. fs/common/format.h says what each of these does. */
#ifndef FATFTL_FS_FAT32_LISTINGS_H
#define FATFTL_FS_FAT32_LISTINGS_H

#include "fs/common/tree.h"

void fat_listings_read_slots(struct fs_tree *tree, struct fs_node *node, uint32_t node_sector,
                             struct fs_slot *slots, uint64_t written_at);
bool fat_listings_find_entry(const struct fs_directory *directory, uint32_t index,
                             struct fs_slot *entry);
bool fat_listings_lives_unlisted(const struct fs_node *node);
int fat_listings_discover(struct fs_tree *tree);

/* Whether an entry says "directory" of clusters that hold a file's data. */
bool fat_node_is_false_directory(const struct fs_node *node);

/* Whether a cluster's first sector has the "." and ".." of a directory that begins there. */
bool fat_listings_begin_directory(const struct fs_slot *slots, uint32_t cluster);

#endif
