/*
 * exFAT, from Microsoft's "exFAT file system specification", behind fs/common/format.h.
 *
 *   boot, set, table, upcase, tables   its bytes
 *   links, listings, chains            following a driver
 *   mend, orphans, rewrite             repair
 *   build, view                        a new volume, and the card view
 */
#ifndef FATFTL_FS_EXFAT_EXFAT_H
#define FATFTL_FS_EXFAT_EXFAT_H

#include "fs/common/format.h"

extern const struct fs_format exfat_format;

#endif
