/*
 * A card that can be written, over one that is only read: what is written stays in memory.
 *
 * It costs the sectors written, except those of zeros, and 5% more. Nothing is ever durable, and
 * a flush succeeds at once.
 */
#ifndef FATFTL_CARD_OVERLAY_H
#define FATFTL_CARD_OVERLAY_H

#include "card/card.h"

/* Closing the result closes `below`. */
struct card *card_overlay(struct card *below);

#endif
