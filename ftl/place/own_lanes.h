/*
 * Plans new data with a lane for each growing file, so that the file is in one piece and its
 * forecast holds. It goes a whole unit at a time if it can wait that long. Its last partial page
 * stays staged until it is closed: it has gone idle, or its lane has a successor.
 */
#ifndef FATFTL_FTL_PLACE_OWN_LANES_H
#define FATFTL_FTL_PLACE_OWN_LANES_H

#include "ftl/place/backlog.h"

void own_lanes_plan(struct plan *plan);

#endif
