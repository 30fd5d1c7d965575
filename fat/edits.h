/* Changes to a disk, collected in memory so that the owner can apply them as one transaction. */
#ifndef FATFTL_FAT_EDITS_H
#define FATFTL_FAT_EDITS_H

#include "base/bytes.h"
#include "base/extents.h"
#include "base/memory.h"
#include "fat/source.h"

struct fat_sector {
    uint8_t bytes[SECTOR_BYTES];
};

/* A sector is in at most one of `written` and `zeroed`. */
struct fat_edits {
    struct fat_source base;
    struct extents written; /* sector to index in `images` */
    struct extents zeroed;
    struct {
        ARRAY_OF(struct fat_sector);
    } images;
};

/* Edits of a disk of zeros. */
struct fat_edits fat_edits_blank(uint32_t sectors);

void fat_edits_write(struct fat_edits *edits, const void *bytes, uint32_t sector, uint32_t count);
void fat_edits_zero(struct fat_edits *edits, uint32_t sector, uint32_t count);
void fat_edits_free(struct fat_edits *edits);

/* Changes sectors that were read from the base. */
void fat_edits_apply(const struct fat_edits *edits, void *buffer, uint32_t sector, uint32_t count);

/* The base as the edits leave it. */
struct fat_source fat_edits_source(struct fat_edits *edits);

#endif
