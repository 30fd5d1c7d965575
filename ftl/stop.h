/* A clean stop: everything goes to the card, which then needs no NVRAM. */
#ifndef FATFTL_FTL_STOP_H
#define FATFTL_FTL_STOP_H

#include "ftl/start/engine.h"

/* No client or thread may be at work. */
int stop_cleanly(struct engine *engine);

#endif
