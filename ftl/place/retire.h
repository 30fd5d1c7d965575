/* What becomes of units that are not to be written: those that failed, and those that are free. */
#ifndef FATFTL_FTL_PLACE_RETIRE_H
#define FATFTL_FTL_PLACE_RETIRE_H

#include "ftl/place/placer.h"

/* Between batches: takes the segments where the card has had faults out of use, and the lanes out
 * of those. */
void retire_failed(struct placer *placer);

/*
 * Discards whole units that have been freed. Unless `is_last`, it takes only a few, and only those
 * that have stayed free for a minute or two: a recorder that loops would write the others again.
 */
void retire_discard_free(struct placer *placer, bool is_last);

#endif
