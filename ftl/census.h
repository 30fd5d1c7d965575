/* Counts what the volume holds, by class and by unit. Only where housekeeping cannot run. */
#ifndef FATFTL_FTL_CENSUS_H
#define FATFTL_FTL_CENSUS_H

#include "ftl/start/engine.h"
#include "ftl/summary.h"

/* Fills in the status, less what the store and the start know. */
void census_take(struct engine *engine, struct ftl_status *status);

/* See ftl_survey. */
struct ftl_unit *census_of_units(struct engine *engine, size_t *count);

#endif
