/* After an unclean stop: gives back the blocks, and then a consistent filesystem. */
#ifndef FATFTL_FTL_START_RECOVER_H
#define FATFTL_FTL_START_RECOVER_H

#include "ftl/place/placer.h"

/* Gives -EBADMSG, unreported, for an NVRAM that is stale, or too damaged to go on with. */
int recover_replay(struct store *store, struct watch *watch, bool is_salvage);

/* Moves all that is staged to the card, packed, so that it needs no more room than it must. */
int recover_empty_stage(struct placer *placer);

/* Mends the volume's filesystem or, without a placer, reports what that would do. Adds to
 * `changes`. */
int recover_mend(struct watch *watch, struct placer *placer, uint64_t *changes);

#endif
