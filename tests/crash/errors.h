/*
 * The card's I/O errors in a trial. The engine must absorb them all, so no judge allows for any.
 *
 * A read or a write fails once. A flush in housekeeping fails, and loses what it was to save. One
 * page that data or the journal is about to go to can never be written again.
 */
#ifndef FATFTL_TESTS_CRASH_ERRORS_H
#define FATFTL_TESTS_CRASH_ERRORS_H

#include "tests/crash/cut.h"

struct errors {
    struct prng prng;
    bool is_on;
    bool is_in_engine; /* so the request is not a judge's */
    bool may_fail_flush;
    bool has_failed_flush;
    unsigned calm; /* requests that are still to work, after one that failed */
};

/* Whether a request to the machine's card fails. */
bool errors_strike(struct errors *errors, const struct judge *judge, struct machine *machine,
                   struct card_request request);

/* As ftl_work, which is called again if it fails for a flush that did. */
int errors_keep_house(struct errors *errors, struct ftl *ftl);

#endif
