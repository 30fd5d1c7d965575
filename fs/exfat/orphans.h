/* Finds the files in clusters that the bitmap has and no entry does, and names them. */
#ifndef FATFTL_FS_EXFAT_ORPHANS_H
#define FATFTL_FS_EXFAT_ORPHANS_H

#include "fs/common/mender.h"

/* Gives nodes to the directories among them, and so to their files. */
int exfat_find_directories(struct fs_tree *tree);

/* Makes files of the surplus, and lists them and the orphans in /FOUND.000. */
void exfat_name_orphans(struct mender *mender);

#endif
