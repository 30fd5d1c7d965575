/* Finds the volume's own metadata that is on the card only once, and gets it a twin. */
#ifndef FATFTL_FTL_PLACE_RENEWAL_H
#define FATFTL_FTL_PLACE_RENEWAL_H

#include "ftl/place/placer.h"

/* Places again the metadata that is down to one good copy, which gives it two. */
int renewal_place_ailing(struct placer *placer);

/*
 * Likewise for all that has no twin, if there is room, and leaves `lacks_twins` exact. Pages of
 * nothing but files' data lose theirs.
 */
int renewal_place_single(struct placer *placer, bool *has_placed);

#endif
