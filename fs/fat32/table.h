/* Links as a FAT stores them. The top four bits of an entry are ignored. */
#ifndef FATFTL_FS_FAT32_TABLE_H
#define FATFTL_FS_FAT32_TABLE_H

#include "fs/common/links.h"

#define FAT_LINK_MASK 0x0FFFFFFFU

/* The link that a stored entry stands for. */
uint32_t fat_link_decode(const struct fs_geometry *geometry, uint32_t entry);

/* Stores the links of clusters [first, first + count) that are not free over `entries`. */
void fat_table_encode(const struct extents *table, uint32_t first, uint32_t count,
                      uint8_t *entries);

/* Stores the two entries that come before the first cluster. */
void fat_table_encode_head(uint8_t *entries);

#endif
