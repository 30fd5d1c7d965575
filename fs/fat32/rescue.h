/*
 * Puts the files of a damaged FAT32 back together, as far as the disk alone tells how. It comes
 * before a mending, which would cut each file at its first broken link and call the rest lost.
 */
#ifndef FATFTL_FS_FAT32_RESCUE_H
#define FATFTL_FS_FAT32_RESCUE_H

#include "fs/common/mending.h"
#include "fs/common/tree.h"

/* As fs_format.rescue. */
int fat_rescue(const struct fs_format *format, const struct sector_source *disk,
               const struct fs_geometry *geometry, struct fs_mending *mending);

#endif
