/*
 * Gives each page of the volume's own FAT and directories a twin (ftl/health/twins.h), a little
 * further on in the same lane. Twins live in the card's spare, and are the first to give way.
 */
#ifndef FATFTL_FTL_PLACE_TWINNING_H
#define FATFTL_FTL_PLACE_TWINNING_H

#include "ftl/place/placer.h"

/* The twins of one batch. All zeros is none. */
struct twinning {
    struct extents originals; /* card page to its index in `bytes` */
    struct extents twins;     /* likewise */
    uint8_t *bytes;
    uint32_t page_sectors;
};

/*
 * After lanes_finish: adds a piece of padding for each twin, after all of the originals. With
 * `is_all_metadata`, the tree is not asked.
 */
void twinning_plan(struct twinning *twinning, struct placer *placer, bool is_all_metadata);

/* Keeps a copy of what belongs to an original, among card sectors that are to be written. */
void twinning_keep(struct twinning *twinning, const uint8_t *bytes, uint32_t card_sector,
                   uint32_t count);

/* Gives the bytes of a piece of padding: a twin's, or else zeros. */
void twinning_fill(const struct twinning *twinning, uint8_t *bytes, uint32_t card_sector,
                   uint32_t count);

/*
 * `unused` has the batch's card sectors that the map has not taken. Twins of the others are noted,
 * and removed from it. Frees `twinning`.
 */
void twinning_finish(struct twinning *twinning, struct placer *placer, struct extents *unused);

/* Whether the spare has so many sectors, besides the reserve. */
bool twinning_has_room(const struct placer *placer, uint32_t sectors);

/* Adds the pages, of `size` sectors each, that a run of card sectors touches. */
void twinning_add_pages(struct extents *pages, uint32_t size, uint32_t sector, uint32_t count);

/*
 * Gives up the twins in these card sectors, whose originals are then ailing; or with null all, for
 * want of space. A checkpoint frees them.
 */
bool twinning_evict(struct placer *placer, const struct extents *card_sectors);

#endif
