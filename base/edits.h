/* Changes to a disk, collected in memory so that the owner can apply them as one transaction. */
#ifndef FATFTL_BASE_EDITS_H
#define FATFTL_BASE_EDITS_H

#include "base/bytes.h"
#include "base/extents.h"
#include "base/memory.h"
#include "base/source.h"

struct sector_image {
    uint8_t bytes[SECTOR_BYTES];
};

/* A sector is in at most one of `written` and `zeroed`. */
struct edits {
    struct sector_source base;
    struct extents written; /* sector to index in `images` */
    struct extents zeroed;
    struct {
        ARRAY_OF(struct sector_image);
    } images;
};

/* Edits of a disk of zeros. */
struct edits edits_blank(uint32_t sectors);

void edits_write(struct edits *edits, const void *bytes, uint32_t sector, uint32_t count);
void edits_zero(struct edits *edits, uint32_t sector, uint32_t count);
void edits_free(struct edits *edits);

/* Changes sectors that were read from the base. */
void edits_apply(const struct edits *edits, void *buffer, uint32_t sector, uint32_t count);

/* The base as the edits leave it. */
struct sector_source edits_source(struct edits *edits);

#endif
