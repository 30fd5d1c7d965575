/* Makes an exFAT: an empty one, or one with the files of another. See fs/common/format.h. */
#ifndef FATFTL_FS_EXFAT_BUILD_H
#define FATFTL_FS_EXFAT_BUILD_H

#include "fs/common/format.h"

bool exfat_build_geometry(struct fs_geometry *geometry, uint32_t align_sectors);
uint32_t exfat_build_clusters(const struct fs_geometry *geometry, const struct fs_tree *model);
void exfat_build(const struct fs_geometry *geometry, const struct fs_tree *model,
                 struct edits *edits, struct extents *files);

#endif
