/* Writes the planned batch to free pages of the card, and then points the map at them. */
#ifndef FATFTL_FTL_PLACE_WRITER_H
#define FATFTL_FTL_PLACE_WRITER_H

#include "base/edits.h"
#include "ftl/place/placer.h"

int writer_place_batch(struct placer *placer);

/* For a start: places sectors with no regard to clusters, in the reserve if need be. */
int writer_place_packed(struct placer *placer, const struct extents *sectors);

/* The next checkpoint makes all of the edits durable at once. No client may be at work. */
int writer_place_edits(struct placer *placer, struct edits *edits);

/* Likewise any sectors, with the bytes that `source` has for them. */
int writer_place_from(struct placer *placer, const struct extents *sectors,
                      const struct sector_source *source);

#endif
