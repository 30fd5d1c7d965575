/* The bytes of exFAT's FAT and of its bitmap, from and to links (fs/common/links.h). */
#ifndef FATFTL_FS_EXFAT_TABLE_H
#define FATFTL_FS_EXFAT_TABLE_H

#include "fs/common/links.h"

#define EXFAT_SECTOR_BITS (SECTOR_BYTES * 8)

/* A FAT need not have been cleared, so an entry that is neither a cluster nor a mark is none. */
uint32_t exfat_link_decode(const struct fs_geometry *geometry, uint32_t entry);

/* Stores the links of clusters [first, first + count) that have one, and the FAT's own two. */
void exfat_table_encode(const struct extents *links, uint32_t first, uint32_t count,
                        uint8_t *entries);

static inline uint32_t exfat_bitmap_bytes(const struct fs_geometry *geometry)
{
    return (uint32_t)divide_up(geometry->cluster_end - FS_FIRST_CLUSTER, 8);
}

static inline uint32_t exfat_bitmap_sectors(const struct fs_geometry *geometry)
{
    return (uint32_t)divide_up(exfat_bitmap_bytes(geometry), SECTOR_BYTES);
}

/* The first cluster that a sector of the bitmap, counted from its start, tells of. */
static inline uint32_t exfat_bitmap_cluster(uint32_t sector)
{
    return FS_FIRST_CLUSTER + sector * EXFAT_SECTOR_BITS;
}

/* Sets the bits of the keys of `clusters` in `count` sectors of the bitmap. */
void exfat_bitmap_encode(const struct extents *clusters, uint32_t sector, uint32_t count,
                         uint8_t *bits);

#endif
