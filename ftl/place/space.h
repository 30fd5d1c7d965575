/* Which sectors of the card are taken. A page is free only if none of it is used or shown. */
#ifndef FATFTL_FTL_PLACE_SPACE_H
#define FATFTL_FTL_PLACE_SPACE_H

#include "base/bitmap.h"
#include "base/extents.h"
#include "ftl/health/health.h"
#include "ftl/place/layout.h"

enum space_use {
    SPACE_USED,  /* by the map, the last checkpoint's map, the journal or a reservation */
    SPACE_SHOWN, /* by a file or directory of the card view */
};

struct space {
    struct bitmap bitmaps[2]; /* by enum space_use; a chunk is a segment */
    struct extents fixed;     /* used for ever: all but the data area, and bad clusters */
    uint8_t *rests;           /* of each segment: calls of space_age since it last changed */
    bool *is_retired;         /* of each segment; one that is counts as full, whatever it holds */
    struct extents emptied; /* segments that have become free, and have not been discarded since */
    struct health *health;
    unsigned faults_version; /* that `is_retired` follows */
    uint32_t retired_segments;
    uint32_t segment_sectors;
    uint32_t segments;
    uint32_t free_segments;
};

void space_init(struct space *space, const struct layout *layout, struct health *health);
void space_free(struct space *space);
void space_mark(struct space *space, enum space_use use, uint32_t start, uint32_t count,
                bool taken);
void space_fix(struct space *space, uint32_t start, uint32_t count);

void space_age(struct space *space);

/* Retires exactly the segments that the card's faults call for. */
void space_retire(struct space *space);

/* Whether any of these sectors is. */
bool space_is_retired(const struct space *space, uint32_t start, uint32_t count);
bool space_is_used(const struct space *space, uint32_t start, uint32_t count);

void space_add_retired(const struct space *space, struct extents *sectors);

/* About how many sectors of a segment are taken; 0 only if it is free. */
uint32_t space_taken(const struct space *space, uint32_t segment);

/* The first run of free sectors in [from, end). */
bool space_next_free(const struct space *space, uint32_t from, uint32_t end, struct extent *run);

#endif
