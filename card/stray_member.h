/* A card that is given by itself, which a member of an array must never pass for. */
#ifndef FATFTL_CARD_STRAY_MEMBER_H
#define FATFTL_CARD_STRAY_MEMBER_H

#include "card/card.h"

/*
 * Gives `opened` itself if it has no label. One with a label is refused or, with `options->force`,
 * wrapped so that its first write erases the label. On failure `opened` stays the caller's.
 */
int stray_member_guard(struct card **card, struct card *opened, const struct card_options *options);

#endif
