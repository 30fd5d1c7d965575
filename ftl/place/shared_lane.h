/*
 * Plans recordings into the mixed lane, so that the card sees one stream however many there are:
 * rewrites always, and new data while sharing is on (sharing.h).
 *
 * Here a file has no forecast, so all that is placed must be published. To keep that rare the lane
 * works in rounds: when one recording cannot wait, all go. Each gives whole clusters, because one
 * that is placed in part must be placed again.
 */
#ifndef FATFTL_FTL_PLACE_SHARED_LANE_H
#define FATFTL_FTL_PLACE_SHARED_LANE_H

#include "ftl/place/backlog.h"

void shared_lane_plan(struct plan *plan);

#endif
