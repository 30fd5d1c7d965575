/* Makes a FAT32: an empty one, or one with the files of another. See fs/common/format.h. */
#ifndef FATFTL_FS_FAT32_BUILD_H
#define FATFTL_FS_FAT32_BUILD_H

#include "base/edits.h"
#include "fs/common/tree.h"

bool fat_build_geometry(struct fs_geometry *geometry, uint32_t align_sectors);
uint32_t fat_build_clusters(const struct fs_geometry *geometry, const struct fs_tree *model);
void fat_build(const struct fs_geometry *geometry, const struct fs_tree *model, struct edits *edits,
               struct extents *files);

#endif
