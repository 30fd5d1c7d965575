/* Reads directories for fs/common/listings.h. fs/common/format.h says what each of these does. */
#ifndef FATFTL_FS_EXFAT_LISTINGS_H
#define FATFTL_FS_EXFAT_LISTINGS_H

#include "fs/common/tree.h"

void exfat_listings_read_slots(struct fs_tree *tree, struct fs_node *node, uint32_t node_sector,
                               struct fs_slot *slots, uint64_t written_at);
bool exfat_listings_find_entry(const struct fs_directory *directory, uint32_t index,
                               struct fs_slot *entry);
bool exfat_listings_lives_unlisted(const struct fs_node *node);
int exfat_listings_discover(struct fs_tree *tree);

/* A node with no name yet, for these clusters in a row. */
struct fs_node *exfat_node_create(struct fs_tree *tree, bool is_directory, uint32_t cluster,
                                  uint64_t length_bytes);

#endif
