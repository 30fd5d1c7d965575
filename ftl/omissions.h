/* What the volume holds and the bare card does not show, and why. For housekeeping's thread. */
#ifndef FATFTL_FTL_OMISSIONS_H
#define FATFTL_FTL_OMISSIONS_H

#include "ftl/start/engine.h"
#include "ftl/summary.h"

/* As "what, since why; what, since why". Empty if the card shows it all. */
void omissions_describe(struct engine *engine, char text[FTL_OMISSIONS_BYTES]);

/*
 * Logs them when they have changed. A driver at work leaves some for a moment, so unless `is_last`
 * they must have lasted as long as the card view may lag.
 */
void omissions_report(struct engine *engine, bool is_last);

#endif
