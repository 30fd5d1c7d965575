/* All that writes to the card while the volume is open. One thread at a time does it. */
#ifndef FATFTL_FTL_HOUSEKEEPING_H
#define FATFTL_FTL_HOUSEKEEPING_H

#include "ftl/start/engine.h"

/* Does what is due. `is_pressed` if a writer waits for room in the log. */
int housekeeping_round(struct engine *engine, bool is_pressed);

/* A clean stop: after it the card is flawless, and needs no NVRAM. No client may be at work. */
int housekeeping_finish(struct engine *engine);

#endif
