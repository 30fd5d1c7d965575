/*
 * Decides what goes to the card now, and in which lane.
 *
 * A growing file goes to its own lane, a whole unit at a time if it can wait that long. Its last
 * partial page stays staged until it is closed: it has gone idle, or its lane has a successor.
 * Overwrites and data in no file wait for the log to fill.
 */
#ifndef FATFTL_FTL_PLACE_PLAN_H
#define FATFTL_FTL_PLACE_PLAN_H

#include "ftl/place/placer.h"
#include "ftl/place/rules.h"

/* Fills the lanes' batch. True if it left something out. */
bool plan_batch(struct placer *placer, struct urgency urgency);

#endif
