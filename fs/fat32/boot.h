/* The boot sector and FSInfo of FAT32. Positions are 512-byte sectors from the start of the disk.
 */
#ifndef FATFTL_FS_FAT32_BOOT_H
#define FATFTL_FS_FAT32_BOOT_H

#include "fs/common/geometry.h"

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

/* Reads a boot sector found at `start`. False unless it is FAT32 and fits in `disk_sectors`. */
bool fat_boot_decode(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                     struct fs_geometry *geometry);

bool fat_boot_has_one_table(const uint8_t *sector);

/* Fills in what follows from the rest: the data area, the clusters, FSInfo and the backups. */
void fat_geometry_complete(struct fs_geometry *geometry);

/*
 * Writes boot sector, FSInfo and their backups into `area`, the filesystem's first FAT_BOOT_AREA
 * sectors. Boot code that is there stays. A null `label` is none.
 */
void fat_boot_encode(uint8_t *area, const struct fs_geometry *geometry, const uint8_t *label,
                     uint32_t free_clusters);

/* Clears the flag that Linux sets while mounted, and says whether it was set. */
bool fat_boot_mark_clean(uint8_t *sector);

/* Sets the free count of an FSInfo sector, and says whether it was wrong. */
bool fat_info_correct(uint8_t *sector, uint32_t free_clusters);

#endif
