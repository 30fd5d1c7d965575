/* The log that nbdkit's log filter keeps. */
#ifndef FATFTL_BENCHMARKS_WEAR_LOG_H
#define FATFTL_BENCHMARKS_WEAR_LOG_H

#include <stdio.h>

#include "base/report.h"
#include "benchmarks/wear/meter.h"

/* Meters each Write and Zero. -EINVAL if one is garbled or misses the card, or if there is none. */
int log_replay(FILE *log, struct meter *meter, const struct report *report);

#endif
