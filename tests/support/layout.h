/* Where the parts of a FAT32 or exFAT volume are, in bytes from the start of its disk. */
#ifndef FATFTL_TESTS_SUPPORT_LAYOUT_H
#define FATFTL_TESTS_SUPPORT_LAYOUT_H

#include <stdbool.h>

#include "tests/support/disk.h"

#define LINK_MASK 0x0FFFFFFFU
#define LINK_BAD 0x0FFFFFF7U
#define LINK_END 0x0FFFFFFFU

struct fat32_layout {
    uint64_t start; /* of the boot sector */
    uint64_t size_bytes;
    uint64_t info;      /* 0 if there is no FSInfo */
    uint64_t fat;       /* the first copy */
    uint64_t fat_bytes; /* of one copy */
    uint64_t data;
    uint32_t sector_bytes;
    uint32_t cluster_bytes;
    uint32_t cluster_end; /* one past the last */
    uint32_t root_cluster;
    uint32_t fat_count;
    uint32_t active_fat;
    bool mirrored;
    bool is_exfat;
    uint64_t bitmap; /* of exFAT, if the root lists it in its first sector; else 0 */
};

/* Finds the first of either on a bare disk, or through an MBR or a GPT. -EINVAL if none. */
int layout_find(struct fat32_layout *layout, const struct disk *disk);

/* Returns the bytes of one copy of the FAT, to free(); null on an error. */
uint8_t *layout_read_fat(const struct fat32_layout *layout, const struct disk *disk, uint32_t copy);

/* The table that says which clusters are in use is the active FAT, or exFAT's bitmap. */
uint64_t layout_usage(const struct fat32_layout *layout);
uint8_t *layout_read_usage(const struct fat32_layout *layout, const struct disk *disk);
bool layout_is_used(const struct fat32_layout *layout, const uint8_t *usage, uint32_t cluster);

static inline uint64_t layout_cluster(const struct fat32_layout *layout, uint32_t cluster)
{
    return layout->data + (uint64_t)(cluster - 2) * layout->cluster_bytes;
}

static inline uint64_t layout_link(const struct fat32_layout *layout, uint32_t copy,
                                   uint32_t cluster)
{
    return layout->fat + copy * layout->fat_bytes + 4 * (uint64_t)cluster;
}

static inline uint32_t layout_clusters_for(const struct fat32_layout *layout, uint64_t bytes)
{
    return (uint32_t)((bytes + layout->cluster_bytes - 1) / layout->cluster_bytes);
}

#endif
