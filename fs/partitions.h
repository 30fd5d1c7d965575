/* Partition tables: an MBR with its logical partitions, or a GPT, in sectors of any size. */
#ifndef FATFTL_FS_PARTITIONS_H
#define FATFTL_FS_PARTITIONS_H

#include "base/bytes.h"
#include "base/source.h"

#define FS_MAX_PARTITIONS 128

/* In 512-byte sectors. It begins on the disk, but may end past it. */
struct fs_partition {
    uint32_t number; /* as Linux counts them; 0 for a disk without a table */
    uint32_t start;
    uint32_t sectors;
    bool is_efi; /* the system partition, which is there for booting and not for data */
};

struct fs_partitions {
    struct fs_partition items[FS_MAX_PARTITIONS];
    uint32_t count;    /* an extended partition only holds others, and is not among them */
    uint64_t reach;    /* the end of the one that ends last */
    bool is_present;   /* there is a table, though it may list nothing */
    bool knows_scale;  /* a GPT shows the size of its sectors, and an MBR does not */
    bool is_uncertain; /* it is damaged or too long, so there may be other partitions */
};

/* Reads an MBR as if its sectors were `scale` times 512 bytes. A damaged GPT gives way to its
 * backup. */
int fs_partitions_read(const struct sector_source *source, uint32_t scale,
                       struct fs_partitions *table);

/* The first partition, other than `own`, that has any of these sectors; or null. */
const struct fs_partition *fs_partitions_find(const struct fs_partitions *table, uint32_t start,
                                              uint32_t sectors, const struct fs_partition *own);

/* An MBR with one partition. */
void fs_partitions_encode(uint8_t *sector, uint32_t disk_id, uint8_t type, uint32_t start,
                          uint32_t sectors);

#endif
