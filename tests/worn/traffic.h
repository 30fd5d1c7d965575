/* Which sectors of a card the engine touches. A fault anywhere else cannot change what it does. */
#ifndef FATFTL_TESTS_WORN_TRAFFIC_H
#define FATFTL_TESTS_WORN_TRAFFIC_H

#include "base/extents.h"
#include "card/card.h"

/* All zeros is none. */
struct traffic {
    struct card_ops ops;
    const struct card_ops *below;
    struct extents read;
    struct extents written;
    struct extents read_as_found; /* before any write to them */
};

/* Notes every request that `card` gets from now on. */
void traffic_watch(struct traffic *traffic, struct card *card);
void traffic_free(struct traffic *traffic);

#endif
