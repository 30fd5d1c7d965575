/* Where things lie on a card. It is set when the card is formatted or adopted. */
#ifndef FATFTL_FTL_PLACE_LAYOUT_H
#define FATFTL_FTL_PLACE_LAYOUT_H

#include "card/card.h"
#include "fs/fs.h"
#include "ftl/health/health.h"

/* Sectors are numbered in 32 bits; of a larger card, this much is used. */
#define LAYOUT_MAX_SECTORS 0xFF000000U

/* A superblock lies within this distance of its filesystem's start. */
#define LAYOUT_SUPERBLOCK_REACH 512U

struct layout {
    uint32_t volume_sectors;
    uint32_t page_sectors;
    uint32_t unit_sectors;
    uint32_t segment_sectors; /* what the cleaner empties at a time: a unit, or a part of one */
    uint32_t superblocks[2];  /* the second is 0 if there is room for only one */
    /* The card view: */
    uint32_t kind; /* enum fs_kind */
    uint32_t start;
    uint32_t end;
    uint32_t sector_scale;
    uint32_t fat_start;
    uint32_t data_start;
    uint32_t serial;
};

uint32_t layout_card_sectors(const struct card *card);

static inline struct health_shape layout_health_shape(const struct layout *layout)
{
    return (struct health_shape){layout->page_sectors, layout->segment_sectors, layout->data_start,
                                 layout->end};
}

/* Whether a layout read from a card is one that could have been made for it. */
bool layout_is_sound(const struct layout *layout, uint32_t card_sectors);

/* Where the first superblock is in a new layout, past the boot area of its kind. */
uint32_t layout_first_superblock(const struct layout *layout);

/* The layout for a card view of another kind. A larger boot area moves the superblocks and the FAT.
 */
struct layout layout_as(const struct layout *layout, enum fs_kind kind);

/* The card view with this cluster size, but no root. False if the card cannot have that one. */
bool layout_view(const struct layout *layout, uint32_t cluster_sectors,
                 struct fs_geometry *geometry);

/* The card view as far as it does not depend on the cluster size. */
struct fs_geometry layout_areas(const struct layout *layout);

/* The cluster size to show while the volume has none. */
uint32_t layout_default_cluster(const struct layout *layout);

#endif
