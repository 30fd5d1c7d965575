/*
 * Finds the overwrites that are a recording. A pre-allocated clip or log, or a file of a pool, has
 * its size from the start and is then overwritten in order. Such a "rewrite" is due as soon as new
 * data is, where a database's scattered overwrites wait. It has no forecast: past what is
 * rewritten, the file keeps its old homes, which hold what the volume does.
 */
#ifndef FATFTL_FTL_PLACE_REWRITES_H
#define FATFTL_FTL_PLACE_REWRITES_H

#include "ftl/place/backlog.h"

/* Sets `pending->rewrite`, if some of the file's staged overwrites are one. */
void rewrites_find(struct plan *plan, struct pending *pending);

/* Plans its whole clusters, and the last partial one too if that is due. Returns the sectors. */
uint32_t rewrites_plan(struct plan *plan, struct pending *pending, struct lane *lane);

#endif
