/* What a disk holds: its partition table, where its filesystem is, or what is there instead. */
#ifndef FATFTL_FS_DISK_H
#define FATFTL_FS_DISK_H

#include "fs/fs.h"

#define FS_MAX_PARTITIONS 16

/* The sectors at the start of a disk that can hold its partition table. */
#define FS_TABLE_SECTORS 34U

struct fs_disk {
    uint32_t starts[FS_MAX_PARTITIONS]; /* of its MBR or GPT partitions; without a table, 0 */
    uint32_t start_count;
    bool has_filesystem;
    struct fs_geometry geometry; /* of the first that we can follow */
};

int fs_disk_read(const struct sector_source *source, struct fs_disk *disk);

/* Names what begins at `start` if it is another filesystem ("an ext4 filesystem"), else null. */
int fs_disk_identify(const struct sector_source *source, uint32_t start, const char **what);

/* As fs_format.build, with an MBR unless the filesystem starts at sector 0. */
void fs_disk_build(const struct fs_geometry *geometry, const struct fs_tree *model,
                   struct edits *edits, struct extents *files);

#endif
