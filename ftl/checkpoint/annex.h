/*
 * The annex: room for the journal in the erase unit of the card view's directories.
 *
 * A publish writes a frame, then the FAT, then a directory. With the first and the last in one
 * unit, a card needs one open unit less, and on one that has only two that unit is never evicted.
 * The journal goes back and forth between the annex's halves. That takes more snapshots than a unit
 * of its own, so it is there only while those are small and publishes are frequent.
 *
 * All of the annex stays reserved and hidden, whether the journal is in it or not.
 */
#ifndef FATFTL_FTL_CHECKPOINT_ANNEX_H
#define FATFTL_FTL_CHECKPOINT_ANNEX_H

#include "journal/frames.h"

/* Whether the journal gains by an annex, if it took `publishes` to fill `frames` so far. */
bool annex_pays(const struct frames *frames, uint64_t publishes);

/* The shortest annex that is of use for snapshots of this size. */
uint32_t annex_least_sectors(uint32_t snapshot_sectors);

/* The half that `frames` are not in. */
struct extent annex_free_half(struct extent annex, const struct frames *frames);

#endif
