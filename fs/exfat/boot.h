/* exFAT's boot region, and its backup. Positions are 512-byte sectors from the start of the disk.
 */
#ifndef FATFTL_FS_EXFAT_BOOT_H
#define FATFTL_FS_EXFAT_BOOT_H

#include "base/source.h"
#include "fs/common/geometry.h"

/* Both regions, in the filesystem's own sectors. */
#define EXFAT_BOOT_AREA 24U

#define EXFAT_MAX_CLUSTER_SECTORS 65536U

/* The format has more, but our marks for links begin here. */
#define EXFAT_MAX_CLUSTERS 0x0FFFFFF4U

/*
 * Reads a boot sector found at `start`, without its checksum. False unless it is exFAT and fits in
 * `disk_sectors`. The FATs are taken to reach as far as the clusters.
 */
bool exfat_boot_decode(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                       struct fs_geometry *geometry);

/* Fills in what follows from the rest: the data area and the clusters. */
void exfat_geometry_complete(struct fs_geometry *geometry);

/* Sets `*why` if the filesystem is not one to follow. Either region will do; `is_ours` excuses
 * both. */
int exfat_boot_vet(const struct sector_source *source, const struct fs_geometry *geometry,
                   bool is_ours, const char **why);

/*
 * Writes both regions into `area`. If it held a sound one, only the first sector of each changes,
 * and not the checksum: so one sector's write, which cannot tear, leads to another root directory.
 * `free_clusters` may be UINT32_MAX, for unknown.
 */
void exfat_boot_encode(uint8_t *area, const struct fs_geometry *geometry, uint32_t free_clusters);

/* Whether the boot code ends as exfat_boot_encode leaves it, and as no formatter does. */
bool exfat_boot_has_ballast(const uint8_t *sector);

/* Clears the dirty flag and corrects the percentage in use. Says whether either was wrong. */
bool exfat_boot_mark_clean(uint8_t *sector, const struct fs_geometry *geometry,
                           uint32_t free_clusters);

/* One step of the checksum of the boot region and of the up-case table. */
static inline uint32_t exfat_sum(uint32_t sum, uint8_t byte)
{
    return (sum >> 1 | sum << 31) + byte;
}

#endif
