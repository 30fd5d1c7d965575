/* The stats= file. Functions return 0 or a negative errno, having reported the cause. */
#ifndef FATFTL_PLUGIN_STATS_H
#define FATFTL_PLUGIN_STATS_H

#include "ftl/ftl.h"

struct stats;

/* Checks that `path` can be replaced, changing nothing, and remembers it across a chdir. */
int stats_new(struct stats **stats, const char *path, const struct report *report);

/* Replaces the file now and then once a second, from a thread. A failure never stops the volume. */
int stats_start(struct stats *stats, struct ftl *ftl);

/* Replaces the file a last time if it was started. `stats` may be null. */
void stats_free(struct stats *stats);

#endif
