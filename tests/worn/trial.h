/* One fault, and all that must hold after it. A trial that fails aborts. */
#ifndef FATFTL_TESTS_WORN_TRIAL_H
#define FATFTL_TESTS_WORN_TRIAL_H

#include "tests/worn/stock.h"
#include "tests/worn/traffic.h"

enum mishap {
    MISHAP_UNREADABLE,
    MISHAP_UNWRITABLE,
    MISHAP_FLIPPED, /* the three ways to be silently wrong */
    MISHAP_ZEROED,
    MISHAP_GARBLED,
    MISHAP_NVRAM, /* one flipped bit */
    MISHAPS,
};

extern const char *const mishap_names[MISHAPS];

/* `place` is a sector of the card, or a bit of the NVRAM. */
void trial_run(const struct stock *stock, enum mishap mishap, uint32_t place);

/* The same trial without its fault, so nothing is excused. Notes the requests that would meet one.
 */
void trial_rehearse(const struct stock *stock, enum mishap mishap, struct traffic *traffic);

#endif
