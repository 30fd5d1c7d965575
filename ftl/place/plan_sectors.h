/* Plans sectors that are no file's new data: overwrites, metadata, and what the cleaner moves. */
#ifndef FATFTL_FTL_PLACE_PLAN_SECTORS_H
#define FATFTL_FTL_PLACE_PLAN_SECTORS_H

#include "ftl/place/placer.h"

/* Adds them, and perhaps their neighbours, to the lanes' batch. True if it left some out.
 * `cleaner_lane` is null unless they are the cleaner's. */
bool plan_sectors(struct placer *placer, const struct extents *sectors, struct lane *cleaner_lane);

#endif
