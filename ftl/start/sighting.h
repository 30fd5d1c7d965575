/* Looks for a volume of ours at one place on a card, and tells it from the remains of one. */
#ifndef FATFTL_FTL_START_SIGHTING_H
#define FATFTL_FTL_START_SIGHTING_H

#include "fs/disk.h"
#include "ftl/checkpoint/superblock.h"

/* Its sectors are those of the card that was named; those in the superblock are the layout's. */
struct sighting {
    uint32_t start;
    uint32_t good_superblocks;    /* if not 0: */
    struct superblock superblock; /* the newer; the caller clears its journal's area */
    uint32_t weaker_superblock;
    bool is_uneven;         /* both are good, and the weaker is older */
    bool is_left_over;      /* something else has been made here since */
    uint32_t newer_version; /* not 0 if a later release has had the card */
};

int sighting_look(struct sighting *sighting, const struct sector_source *card, uint32_t start);

/* Whether a boot sector, found `origin` sectors further on than the layout says, is the layout's.
 */
bool sighting_matches(const struct layout *layout, const struct fs_geometry *geometry,
                      int64_t origin);

static inline int64_t sighting_origin(const struct sighting *sighting)
{
    return (int64_t)sighting->start - sighting->superblock.layout.start;
}

#endif
