/* All that writes to the card while the volume is open. One thread at a time does it. */
#ifndef FATFTL_FTL_HOUSEKEEPING_H
#define FATFTL_FTL_HOUSEKEEPING_H

#include "ftl/start/engine.h"

/* Does what is due. `is_pressed` if a writer waits for room in the log. */
int housekeeping_round(struct engine *engine, bool is_pressed);

/* For a stop: nothing may wait any longer, and every file is closed. */
int housekeeping_last_round(struct engine *engine);

#endif
