/*
 * Checks and mends a plain card, one that no server has had, so that it can be adopted. It stays
 * plain. Only its filesystem's sectors change, and no file's data among them.
 */
#ifndef FATFTL_FTL_START_PLAIN_H
#define FATFTL_FTL_START_PLAIN_H

#include "card/card.h"

struct plain_findings {
    bool is_plain; /* else nothing was done: it is ours, something else, or not safe to write to */
    uint64_t problems;
};

/* Reports each problem as a notice. Without `mends` it writes nothing. */
int plain_check(struct card *card, bool mends, const struct report *report,
                struct plain_findings *findings);

#endif
