/*
 * Finds a card that has less room than it claims, by marking places near its end and looking where
 * the marks turn up. Such a card either drops what is written past its real size, or wraps it round
 * onto what lies before.
 *
 * Every place is read before it is marked, and written back afterwards. For 32 GiB that is 46
 * places of 64 KiB, and under 850 reads; both grow with the square root of the size. One bad
 * sector fails no card. A card that wraps is found if its real size is a multiple of 1 MiB. The
 * last 2 MiB are left alone, so that a kill meanwhile leaves a blank card blank, and an array its
 * labels.
 */
#ifndef FATFTL_CARD_ROOM_H
#define FATFTL_CARD_ROOM_H

#include "card/card.h"

/* The `check_room` operation of any single card. */
int room_check(struct card *card, const struct report *report);

#endif
