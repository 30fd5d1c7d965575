/* Which cards make an array, in which order: reads, judges and advances their labels. */
#ifndef FATFTL_CARD_ARRAY_MEMBERS_H
#define FATFTL_CARD_ARRAY_MEMBERS_H

#include "card/label.h"

struct array_members {
    struct card *cards[ARRAY_MAX_MEMBERS];   /* by index */
    uint64_t generations[ARRAY_MAX_MEMBERS]; /* the label that each is known to have */
    struct label shared;                     /* with the newest generation; its index is unused */
};

/* Orders the cards of an existing array, or lays out a new one, or refuses. Writes nothing. */
int array_members_assemble(struct array_members *members, struct card *const *cards, size_t count,
                           const struct card_options *options);

/* Puts every earlier copy of a member out of date. Flushes the members. May be retried. */
int array_members_advance(struct array_members *members);

#endif
