/*
 * While a file grows, its homes run on into its lane's reservation, and the card view shows the
 * size that its class usually reaches. So an append changes none of the card's metadata (PAPA).
 */
#ifndef FATFTL_FTL_PLACE_FORECAST_H
#define FATFTL_FTL_PLACE_FORECAST_H

#include "ftl/place/placer.h"

/* How long the file in a lane is expected to get. */
uint32_t forecast_goal_sectors(const struct placer *placer, const struct lane *lane,
                               uint64_t settled_bytes);

/* Before a publish: renews the forecasts that files have outgrown. */
void forecast_renew(struct placer *placer);

#endif
