/* Finds the data that has been damaged, and the files that it belongs to. */
#ifndef FATFTL_FTL_SCRUB_H
#define FATFTL_FTL_SCRUB_H

#include "ftl/start/engine.h"
#include "ftl/summary.h"

/* Reads all of the volume's data, so that every fault in it is noted. */
int scrub_read_all(struct engine *engine, const struct ftl_scrub_listener *listener,
                   struct ftl_scrub *scrub);

/* From the faults noted so far. It does no I/O. `listener` may be null. */
void scrub_take_health(struct engine *engine, const struct ftl_scrub_listener *listener,
                       struct ftl_health *health);

#endif
