/*
 * Empties the segments that hold least by moving what is in them to the cold lane. A recorder that
 * deletes its oldest files first never needs it; locked clips and scattered overwrites do.
 */
#ifndef FATFTL_FTL_PLACE_CLEANER_H
#define FATFTL_FTL_PLACE_CLEANER_H

#include "ftl/place/placer.h"

/* Placing earns the cleaner the right to move a little, unforced. */
void cleaner_earn(struct placer *placer, uint32_t placed_sectors);

/*
 * Plans to empty some segments, and says whether it found any worth it. It leaves alone those with
 * `unmovable` sectors, which are in use but not by the map.
 */
bool cleaner_plan(struct placer *placer, const struct extents *unmovable, bool is_needed);

#endif
