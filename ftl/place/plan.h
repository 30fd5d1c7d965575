/*
 * Decides what goes to the card now, and in which lane.
 *
 * A growing file goes to a lane of its own (own_lanes.h) or, where that would wear the card more,
 * to one that all share (shared_lane.h). Scattered overwrites and data in no file wait for the log
 * to fill.
 */
#ifndef FATFTL_FTL_PLACE_PLAN_H
#define FATFTL_FTL_PLACE_PLAN_H

#include "ftl/place/placer.h"
#include "ftl/place/rules.h"

/* Fills the lanes' batch. True if it left something out. */
bool plan_batch(struct placer *placer, struct urgency urgency);

#endif
