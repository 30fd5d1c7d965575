/* The marks of what we do not follow: other filesystems, and containers. */
#ifndef FATFTL_FS_SIGNATURES_H
#define FATFTL_FS_SIGNATURES_H

#include "base/source.h"

struct fs_signature {
    const char *what; /* "an ext4 filesystem"; null if there is none */
    /* Making it leaves sector 0 alone, so a boot sector beside it may be a leftover. */
    bool spares_boot_sector;
};

int fs_signature_find(const struct sector_source *source, uint32_t start,
                      struct fs_signature *found);

#endif
