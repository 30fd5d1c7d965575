/* What can be learnt about an open volume. */
#ifndef FATFTL_FTL_STATUS_H
#define FATFTL_FTL_STATUS_H

#include "ftl/ftl.h"
#include "ftl/summary.h"

/* Never waits for the card. With the thread running, the classes are up to a second old. */
void ftl_status(struct ftl *ftl, struct ftl_status *status);

/* Whether the start gave back every write that the last server acknowledged, flushed or not. */
bool ftl_has_every_write(const struct ftl *ftl);

/* Describes every unit of the card, in an array to free(). It waits for housekeeping. */
struct ftl_unit *ftl_survey(struct ftl *ftl, size_t *count);

/*
 * Reports, as notices, what FTL_SALVAGE would mend on the card and in the volume's FAT32, and
 * counts it. Only with FTL_INSPECT.
 */
int ftl_check(struct ftl *ftl, uint64_t *problems);

/*
 * Reads all of the volume's data from the card, and finds what is damaged. If the volume is open
 * for writing, that is remembered, and the units retired. Only without ftl_start.
 */
int ftl_scrub(struct ftl *ftl, const struct ftl_scrub_listener *listener, struct ftl_scrub *scrub);

#endif
