/* What a disk holds: its partition table, where its FAT32 is, or what is there instead. */
#ifndef FATFTL_FAT_DISK_H
#define FATFTL_FAT_DISK_H

#include "fat/boot.h"
#include "fat/source.h"

#define FAT_MAX_PARTITIONS 16

/* The sectors at the start of a disk that can hold its partition table. */
#define FAT_TABLE_SECTORS 34U

struct fat_disk {
    uint32_t starts[FAT_MAX_PARTITIONS]; /* of its MBR or GPT partitions; without a table, 0 */
    uint32_t start_count;
    bool has_fat32;
    struct fat_geometry geometry; /* of the first FAT32 */
};

int fat_disk_read(const struct fat_source *source, struct fat_disk *disk);

/* Names what begins at `start` if it is another filesystem ("an ext4 filesystem"), else null. */
int fat_disk_identify(const struct fat_source *source, uint32_t start, const char **what);

/* Writes an MBR whose one partition is the filesystem. */
void fat_disk_encode_mbr(uint8_t *sector, const struct fat_geometry *geometry);

#endif
