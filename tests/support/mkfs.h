/* Makes FAT32 and exFAT volumes, the odd ones that no tool will make included. */
#ifndef FATFTL_TESTS_SUPPORT_MKFS_H
#define FATFTL_TESTS_SUPPORT_MKFS_H

#include <stdbool.h>

#include "tests/support/disk.h"

enum mkfs_table {
    MKFS_NO_TABLE,
    MKFS_MBR,
    MKFS_GPT,
};

/* A zero takes the default. The filesystem runs to the end of the disk. */
struct mkfs_options {
    bool exfat; /* one FAT and 64 reserved sectors by default; no unmirrored, root_cluster, top_bits
                 */
    enum mkfs_table table;
    uint32_t start_sector;     /* of the partition, in the filesystem's sectors: 128 */
    bool second_partition;     /* a small one of another type comes first */
    uint32_t sector_bytes;     /* 512; the partition table counts in these too */
    uint32_t cluster_bytes;    /* one sector */
    uint32_t reserved_sectors; /* 32 */
    uint32_t align_bytes;      /* if not 0, more are reserved, to align the data area on the disk */
    uint32_t fat_count;        /* 2 */
    bool unmirrored;           /* only the last FAT is in use */
    uint32_t root_cluster;     /* 2 */
    uint32_t bad_clusters;     /* how many, spread evenly */
    bool top_bits;             /* set in most FAT entries */
    const char *label;         /* none; up to 11 characters */
    uint32_t serial;           /* a fixed one */
};

/* As a GPT uses it. */
uint32_t crc32_of(const uint8_t *bytes, size_t length);

/* A quick format: the data area keeps its bytes. Ends with a flush. */
int mkfs(const struct disk *disk, const struct mkfs_options *options);

#endif
