/*
 * What a tree of exFAT knows besides the common model, whose `table` is the bitmap: it marks each
 * allocated cluster as an end, or as bad.
 */
#ifndef FATFTL_FS_EXFAT_OWN_H
#define FATFTL_FS_EXFAT_OWN_H

#include "fs/common/tree.h"

/* The entries of the root whose clusters are reserved. */
enum exfat_reservation {
    EXFAT_RESERVE_BITMAP,
    EXFAT_RESERVE_UPCASE,
    EXFAT_RESERVE_HIDDEN,
    EXFAT_RESERVATIONS,
};

struct exfat_own {
    struct extents links;      /* the FAT, in which freed chains stay */
    struct extents link_times; /* sector of the FAT to the clock at its last write */
    struct fs_slot reservations[EXFAT_RESERVATIONS];
    struct extents reserved_links; /* the chains that they have, or ought to */
    uint32_t bitmap_start;         /* its first sector; 0 until it has been read */
    bool root_changed;             /* since the reservations were read */

    /* For a card with unreadable sectors. See lost.h. */
    struct fs_slot presumed[EXFAT_RESERVE_UPCASE + 1]; /* zeros unless they are needed */
    struct extents unknown; /* clusters whose bits are lost, so that their entries are believed */

    /* For directories that may have outgrown their entries. See chains.c. */
    struct extents growing;  /* their ids */
    struct extents unvetted; /* clusters that they may go on in, still to be read */
    struct extents vetted; /* such a cluster to EXFAT_NOISE, EXFAT_ZEROS, or when it got entries */

    bool is_mending; /* so an entry counts for more than a bitmap that does not know of it */
};

#define EXFAT_NOISE UINT64_MAX
#define EXFAT_ZEROS 0U

static inline struct exfat_own *exfat_own(const struct fs_tree *tree)
{
    return tree->own;
}

#endif
