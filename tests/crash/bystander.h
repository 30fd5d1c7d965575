/*
 * A cut while a page is programmed can also damage one that was finished earlier in the same unit.
 *
 * The media that a cut left are started twice, once with such a page. The two volumes may differ
 * only in the data that lay in it, and a scrub must report each sector that does.
 */
#ifndef FATFTL_TESTS_CRASH_BYSTANDER_H
#define FATFTL_TESTS_CRASH_BYSTANDER_H

#include "tests/crash/cut.h"

/* `media` is what a power cut left of the victim's, and is not changed. */
void bystander_judge(const struct judge *judge, const struct machine *victim,
                     const struct media *media, struct prng *prng);

#endif
