/* The status as JSON, for stats= and `fatftl info --json`. fatftl(1) describes the fields. */
#ifndef FATFTL_FTL_STATUS_JSON_H
#define FATFTL_FTL_STATUS_JSON_H

#include "ftl/status.h"

/* One object and a newline, to free(). It is all ASCII, so no name in it can steer a terminal. */
char *status_json(const struct ftl_status *status) __attribute__((returns_nonnull));

/* "none", "formatted", "replayed", "adopted" or "salvaged". */
const char *status_recovery_name(enum ftl_recovery recovery);

#endif
