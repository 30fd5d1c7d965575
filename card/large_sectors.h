/*
 * Serves requests of 512-byte sectors from a card that takes only larger ones.
 *
 * A read is widened. So is a write, with the bytes around it read first, which is needed only if
 * the card was given a page smaller than its sector; the first such write is reported.
 */
#ifndef FATFTL_CARD_LARGE_SECTORS_H
#define FATFTL_CARD_LARGE_SECTORS_H

#include "card/card.h"

/* Gives `below` itself if its sectors are not large. Closing the result closes `below`. */
struct card *large_sectors_adapt(struct card *below, const struct report *report);

#endif
