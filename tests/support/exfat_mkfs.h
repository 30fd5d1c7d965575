/* The exFAT half of mkfs. */
#ifndef FATFTL_TESTS_SUPPORT_EXFAT_MKFS_H
#define FATFTL_TESTS_SUPPORT_EXFAT_MKFS_H

#include "tests/support/mkfs.h"

/* For mkfs, which has filled in the defaults. It has `sectors` of its own, from `start_sector`. */
int exfat_mkfs(const struct disk *disk, const struct mkfs_options *options, uint32_t sectors);

#endif
