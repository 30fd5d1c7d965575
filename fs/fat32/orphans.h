/* Gives names under /FOUND.000 to data that has none. */
#ifndef FATFTL_FS_FAT32_ORPHANS_H
#define FATFTL_FS_FAT32_ORPHANS_H

#include "fs/common/mender.h"

/* Makes files of the surplus, and adds them to the orphans. */
void fat_gather_surplus(struct mender *mender);

void fat_name_orphans(struct mender *mender);

#endif
