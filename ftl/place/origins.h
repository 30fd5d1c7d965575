/*
 * Data that is copied from one place on the card to another gets a new hash, which would vouch for
 * rot. So its old place is examined first, where that costs about as much as the copy.
 */
#ifndef FATFTL_FTL_PLACE_ORIGINS_H
#define FATFTL_FTL_PLACE_ORIGINS_H

#include "ftl/place/placer.h"

/* Card sectors that the lanes' batch is to write. */
struct origins {
    struct extents rotten;   /* copies of rot */
    struct extents unproven; /* copies of what was not examined; they are to have no hash */
};

int origins_check(struct placer *placer, struct origins *origins);
void origins_free(struct origins *origins);

#endif
