/* Makes an interrupted exFAT consistent. See fs/common/mending.h. */
#ifndef FATFTL_FS_EXFAT_MEND_H
#define FATFTL_FS_EXFAT_MEND_H

#include "fs/common/mender.h"

int exfat_mend(struct fs_tree *tree, struct fs_mending *mending);

#endif
