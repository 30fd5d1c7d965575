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
    bool needs_no_log;    /* it was served with flush=card */
    bool has_every_write; /* that the last server acknowledged, flushed or not */
    bool was_edited;      /* by a PC */
};

struct start;

/*
 * Takes an engine from engine_init as far as it can go without writing to the card. An NVRAM whose
 * changes cannot be used is set aside. On success the caller frees `*planned`, finished or not.
 */
int start_plan(struct start **planned, struct engine *engine, struct start_findings *findings);

/* Makes it an engine that serves, or only reads if the purpose is to inspect. */
int start_finish(struct start *start);

void start_free(struct start *start);

#endif
