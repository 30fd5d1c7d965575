/* Where a filesystem's parts lie. Positions are 512-byte sectors from the start of the disk. */
#ifndef FATFTL_FS_COMMON_GEOMETRY_H
#define FATFTL_FS_COMMON_GEOMETRY_H

#include "base/bytes.h"

#define FS_FIRST_CLUSTER 2U
#define FS_SECTOR_LINKS (SECTOR_BYTES / 4)

enum fs_kind {
    FS_FAT32,
    FS_EXFAT,
    FS_KINDS,
};

struct fs_geometry {
    uint32_t kind; /* enum fs_kind */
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
    uint32_t tables_cluster; /* of one that we make, if it keeps tables in clusters; else 0 */
    uint32_t info_sector;    /* 0 if there is none */
    uint32_t backup_sector;  /* 0 if there is none */
    uint32_t serial;
};

static inline uint32_t fs_cluster_sector(const struct fs_geometry *geometry, uint32_t cluster)
{
    return geometry->data_start + (cluster - FS_FIRST_CLUSTER) * geometry->cluster_sectors;
}

static inline uint32_t fs_sector_cluster(const struct fs_geometry *geometry, uint32_t sector)
{
    return (sector - geometry->data_start) / geometry->cluster_sectors + FS_FIRST_CLUSTER;
}

static inline uint32_t fs_data_end(const struct fs_geometry *geometry)
{
    return fs_cluster_sector(geometry, geometry->cluster_end);
}

static inline uint32_t fs_cluster_bytes(const struct fs_geometry *geometry)
{
    return geometry->cluster_sectors * SECTOR_BYTES;
}

static inline uint32_t fs_clusters_for(const struct fs_geometry *geometry, uint64_t bytes)
{
    return (uint32_t)divide_up(bytes, fs_cluster_bytes(geometry));
}

static inline bool fs_is_cluster(const struct fs_geometry *geometry, uint32_t cluster)
{
    return cluster >= FS_FIRST_CLUSTER && cluster < geometry->cluster_end;
}

static inline uint32_t fs_copy_start(const struct fs_geometry *geometry, uint32_t copy)
{
    return geometry->fat_start + copy * geometry->fat_sectors;
}

/* How many sectors of a FAT hold entries of clusters. */
static inline uint32_t fs_table_sectors(const struct fs_geometry *geometry)
{
    return (uint32_t)divide_up(geometry->cluster_end, FS_SECTOR_LINKS);
}

/* Sets `cluster_end` for as many clusters as the data area and a FAT hold, up to `most`. */
void fs_count_clusters(struct fs_geometry *geometry, uint32_t most);

/* The same filesystem, on a disk with this many more sectors in front of it. */
static inline void fs_geometry_shift(struct fs_geometry *geometry, uint32_t sectors)
{
    geometry->start += sectors;
    geometry->fat_start += sectors;
    geometry->data_start += sectors;
    geometry->info_sector += geometry->info_sector ? sectors : 0;
    geometry->backup_sector += geometry->backup_sector ? sectors : 0;
}

/* The clusters that sectors [start, end) touch, as [*first, *last_end). False if there are none. */
bool fs_clusters_touched(const struct fs_geometry *geometry, uint32_t start, uint32_t end,
                         uint32_t *first, uint32_t *last_end);

#endif
