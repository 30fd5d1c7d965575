/*
 * Starting: gather evidence (evidence.h), decide (verdict.h), and act, which is here. Nothing is
 * written until the verdict has been worked out in memory, so a refusal changes nothing.
 */
#ifndef FATFTL_FTL_START_START_H
#define FATFTL_FTL_START_START_H

#include "ftl/start/engine.h"

/* How the card was found. */
struct start_findings {
    bool stopped_cleanly;
    uint32_t damaged_pages;
    bool needs_no_log; /* it was served with flush=card */
};

/* Takes an engine from engine_init to one that serves, or only reads if the purpose is to inspect.
 */
int start_engine(struct engine *engine, struct start_findings *findings);

#endif
