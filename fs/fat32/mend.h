/* Mends a FAT32. See fs_format.mend. */
#ifndef FATFTL_FS_FAT32_MEND_H
#define FATFTL_FS_FAT32_MEND_H

#include "fs/common/mending.h"
#include "fs/common/tree.h"

int fat_mend(struct fs_tree *tree, struct fs_mending *mending);

#endif
