/* The boot sector and FSInfo of FAT32. Positions are 512-byte sectors from the start of the disk.
 */
#ifndef FATFTL_FAT_BOOT_H
#define FATFTL_FAT_BOOT_H

#include "base/bytes.h"

#define FAT_FIRST_CLUSTER 2U
#define FAT_MAX_CLUSTERS 0x0FFFFFF4U
#define FAT_MAX_CLUSTER_SECTORS 128U
#define FAT_MAX_RESERVED 0xFFFFU /* in the filesystem's own sectors */
#define FAT_LABEL_BYTES 11

/* With fewer clusters, a reader that follows the specification takes the volume for FAT16. */
#define FAT_PORTABLE_CLUSTERS 65525U

/* Where we put FSInfo and the backups, and how far they reach, in the filesystem's own sectors. */
#define FAT_INFO_AT 1U
#define FAT_BACKUP_AT 6U
#define FAT_BOOT_AREA 8U

struct fat_geometry {
    uint32_t start;
    uint32_t sectors;
    uint32_t sector_scale; /* the filesystem's own sector, in 512-byte sectors */
    uint32_t cluster_sectors;
    uint32_t fat_start; /* of the first copy */
    uint32_t fat_sectors;
    uint32_t fat_count;
    uint32_t active_fat;
    uint32_t data_start;
    uint32_t cluster_end; /* one past the last cluster */
    uint32_t root_cluster;
    uint32_t info_sector;   /* 0 if there is none */
    uint32_t backup_sector; /* 0 if there is none */
    uint32_t serial;
};

/* Reads a boot sector found at `start`. False unless it is FAT32 and fits in `disk_sectors`. */
bool fat_boot_decode(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                     struct fat_geometry *geometry);

/* Fills in what follows from the rest: the data area, the clusters, FSInfo and the backups. */
void fat_geometry_complete(struct fat_geometry *geometry);

/*
 * Writes boot sector, FSInfo and their backups into `area`, the filesystem's first FAT_BOOT_AREA
 * sectors. Boot code that is there stays. A null `label` is none.
 */
void fat_boot_encode(uint8_t *area, const struct fat_geometry *geometry, const uint8_t *label,
                     uint32_t free_clusters);

/* Clears the flag that Linux sets while mounted, and says whether it was set. */
bool fat_boot_mark_clean(uint8_t *sector);

/* Sets the free count of an FSInfo sector, and says whether it was wrong. */
bool fat_info_correct(uint8_t *sector, uint32_t free_clusters);

#define FAT_FREE_UNKNOWN UINT32_MAX

static inline uint32_t fat_cluster_sector(const struct fat_geometry *geometry, uint32_t cluster)
{
    return geometry->data_start + (cluster - FAT_FIRST_CLUSTER) * geometry->cluster_sectors;
}

static inline uint32_t fat_sector_cluster(const struct fat_geometry *geometry, uint32_t sector)
{
    return (sector - geometry->data_start) / geometry->cluster_sectors + FAT_FIRST_CLUSTER;
}

static inline uint32_t fat_data_end(const struct fat_geometry *geometry)
{
    return fat_cluster_sector(geometry, geometry->cluster_end);
}

static inline uint32_t fat_cluster_bytes(const struct fat_geometry *geometry)
{
    return geometry->cluster_sectors * SECTOR_BYTES;
}

static inline uint32_t fat_clusters_for(const struct fat_geometry *geometry, uint64_t bytes)
{
    return (uint32_t)divide_up(bytes, fat_cluster_bytes(geometry));
}

static inline bool fat_is_cluster(const struct fat_geometry *geometry, uint32_t cluster)
{
    return cluster >= FAT_FIRST_CLUSTER && cluster < geometry->cluster_end;
}

static inline uint32_t fat_copy_start(const struct fat_geometry *geometry, uint32_t copy)
{
    return geometry->fat_start + copy * geometry->fat_sectors;
}

/* The clusters that sectors [start, end) touch, as [*first, *last_end). False if there are none. */
bool fat_clusters_touched(const struct fat_geometry *geometry, uint32_t start, uint32_t end,
                          uint32_t *first, uint32_t *last_end);

#endif
