/* Reads a FAT, of four bytes to a link, and tells what has changed in it. */
#ifndef FATFTL_FS_COMMON_TABLE_H
#define FATFTL_FS_COMMON_TABLE_H

#include "fs/common/tree.h"

struct fs_table_format {
    /* The link that a stored entry stands for. */
    uint32_t (*decode)(const struct fs_geometry *geometry, uint32_t entry);
    /* Stores the links of clusters [first, first + count) that have one. */
    void (*encode)(const struct extents *links, uint32_t first, uint32_t count, uint8_t *entries);
    /* `count` clusters have new links: a mark, or links that count up from `link`. */
    void (*relink)(struct fs_tree *tree, uint32_t cluster, uint32_t count, uint32_t link);
};

/* Compares sectors of the active FAT, counted from its start, with `links`. */
int fs_table_read(struct fs_tree *tree, const struct extents *links,
                  const struct fs_table_format *format, uint32_t fat_sector, uint32_t count);

#endif
