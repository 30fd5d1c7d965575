/*
 * The image of the stage: its bytes, carried in the card's journal, so that a checkpoint gives the
 * whole volume without the log. docs/format.md gives the bytes.
 *
 * A frame holds only the sectors that changed since the frame before, each XORed with what that one
 * left, and all compressed together. So a flush's few changed bytes in a FAT, a directory and a
 * database cost few bytes. A sector that is a delta against the card stays one: neither saving nor
 * loading reads the card.
 */
#ifndef FATFTL_JOURNAL_IMAGE_H
#define FATFTL_JOURNAL_IMAGE_H

#include "base/codec.h"
#include "base/edits.h"
#include "journal/stage.h"

/* An image takes at most 16 MiB of a frame. This many slight deltas count as one sector of that. */
#define IMAGE_MAX_SECTORS (16U << 11)
#define IMAGE_SLIGHT_SHARE 4U

/* What changed in the stage between two frames. */
struct stage_change {
    struct extents sectors; /* that have left it, or are in `staged` */
    struct extents staged;  /* volume sector to source */
};

void stage_change_apply(const struct stage_change *change, struct extents *stage);
void stage_change_free(struct stage_change *change);

/* `before` is the stage at the frame before; the log must still have it. -EIO if that is damaged.
 */
int image_encode(struct encoder *encoder, const struct log *log, const struct extents *before,
                 const struct stage_change *change);

/* An image as frames have built it. All zeros is an empty one. */
struct image {
    struct extents places; /* volume sector to index in `sectors` */
    struct extents unused; /* indexes */
    struct extents deltas; /* volume sectors that are still to be XORed with the card's */
    struct {
        ARRAY_OF(struct sector_image);
    } sectors;
};

/* Also gives the change, for the caller to apply to its stage and to free. */
void image_decode(struct image *image, struct decoder *decoder, uint32_t volume_sectors,
                  struct stage_change *change);

/* The size of an NVRAM in which image_restore is sure to find room. */
uint64_t image_nvram_bytes(const struct image *image);

/* Appends the image to a log, and makes `stage` its index. */
void image_restore(const struct image *image, struct log *log, struct extents *stage);

void image_free(struct image *image);

#endif
