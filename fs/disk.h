/*
 * What a disk holds: its partition table, and which of its filesystems is the one to follow.
 *
 * A table outranks a boot sector that shares its sector, since partitioning leaves those bytes
 * alone. A filesystem counts only if all of it lies in its own partition and in no other. Of
 * several the largest is chosen, and an EFI system partition last.
 */
#ifndef FATFTL_FS_DISK_H
#define FATFTL_FS_DISK_H

#include "fs/fs.h"
#include "fs/partitions.h"

/* The sectors at the start of a disk of which a change to its partition table writes one. */
#define FS_TABLE_SECTORS 34U

/* What is at the start of a partition, from worst to best. */
enum fs_fit {
    FS_FIT_NONE,      /* no filesystem that we know */
    FS_FIT_OUTRANKED, /* one that something else has been made over */
    FS_FIT_OVERLAPS,  /* another partition */
    FS_FIT_EXCEEDS_PARTITION,
    FS_FIT_EXCEEDS_DISK,
    FS_FIT_SOUND,
};

struct fs_content {
    struct fs_partition partition;
    enum fs_fit fit;
    struct fs_geometry geometry; /* unless there is none */
    bool may_be_view;            /* as far as its boot sector tells */
};

struct fs_disk {
    struct fs_partitions table; /* without one, it has the whole disk as partition 0 */
    struct fs_content chosen;   /* the best that there is */
};

/* `scale` is the disk's own sector in 512-byte sectors, or 0 if that is not known. */
int fs_disk_read(const struct sector_source *source, uint32_t scale, struct fs_disk *disk);

int fs_disk_examine(const struct sector_source *source, const struct fs_partitions *table,
                    const struct fs_partition *partition, struct fs_content *content);

/* Likewise by the backup of the boot sector. */
int fs_disk_examine_backup(const struct sector_source *source, const struct fs_partitions *table,
                           const struct fs_partition *partition, struct fs_content *content);

/* As fs_format.build, with an MBR unless the filesystem starts at sector 0. */
void fs_disk_build(const struct fs_geometry *geometry, const struct fs_tree *model,
                   struct edits *edits, struct extents *files);

#endif
