/* Which cards make an array, in which order: reads, judges and advances their labels. */
#ifndef FATFTL_CARD_ROSTER_H
#define FATFTL_CARD_ROSTER_H

#include "card/label.h"

struct roster {
    struct card *members[ARRAY_MAX_MEMBERS]; /* by index */
    uint64_t generations[ARRAY_MAX_MEMBERS]; /* the label that each is known to have */
    struct label shared;                     /* with the newest generation; its index is unused */
};

/* Orders the cards of an existing array, or lays out a new one, or refuses. Writes nothing. */
int roster_assemble(struct roster *roster, struct card *const *cards, size_t count,
                    const struct card_options *options);

/* Puts every earlier copy of a member out of date. Flushes the members. May be retried. */
int roster_advance(struct roster *roster);

#endif
