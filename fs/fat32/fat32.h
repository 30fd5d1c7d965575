/*
 * FAT32, as a format of fs/common/format.h. The bytes are in boot, table and slot; links and
 * listings follow a driver's writes; mend, orphans and rewrite repair; build and view encode.
 */
#ifndef FATFTL_FS_FAT32_FAT32_H
#define FATFTL_FS_FAT32_FAT32_H

#include "fs/common/format.h"

extern const struct fs_format fat32_format;

#endif
