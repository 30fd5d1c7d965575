/* What a simulated workload writes to: a metered card in memory, bare or under the engine. */
#ifndef FATFTL_BENCHMARKS_WEAR_STACK_H
#define FATFTL_BENCHMARKS_WEAR_STACK_H

#include "base/memory.h"
#include "benchmarks/wear/meter.h"
#include "ftl/ftl.h"
#include "tests/support/clock.h"
#include "tests/support/ram.h"

#define STACK_TICK_MS 250

/* It must not be moved. */
struct stack {
    struct card card;
    struct meter meter;
    struct {
        ARRAY_OF(struct meter);
    } more_meters;
    uint16_t *stamps; /* by sector: the footage that it holds, or 0 if it is in `others` */
    struct sparse others;
    struct ram_nvram nvram;
    struct fake_clock clock;
    struct ftl *ftl;  /* null for the plain card */
    struct disk disk; /* what the client sees */
    bool is_traced;   /* prints the time, unit, first page and pages of each write to the card */
};

/* Whether a command line names the engine or the plain card. Exits if it names neither. */
bool stack_names_engine(const char *name);

/*
 * `options` gives the size, the geometry and the open units, which are also the models' log blocks
 * (METER_LOG_BLOCKS if 0). Without an NVRAM it is the plain card.
 */
void stack_open(struct stack *stack, struct ftl_options options, size_t nvram_bytes);

/* From here on, also scores the writes on a card with another number of log blocks. */
void stack_add_meter(struct stack *stack, uint32_t log_blocks);

/* Lets STACK_TICK_MS pass, and does the housekeeping. */
void stack_tick(struct stack *stack);

/* Stops the engine cleanly; the card and the meter stay. */
void stack_stop(struct stack *stack);
void stack_release(struct stack *stack);

/* No request may fail: exits if `error` is one. */
void stack_require(int error, const char *action);

#endif
