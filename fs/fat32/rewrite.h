/* Compares a mended tree with the disk, and edits the sectors that differ. */
#ifndef FATFTL_FS_FAT32_REWRITE_H
#define FATFTL_FS_FAT32_REWRITE_H

#include "fs/common/mender.h"

int mender_rewrite(struct mender *mender);

#endif
