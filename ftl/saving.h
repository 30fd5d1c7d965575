/*
 * Housekeeping's part in flush=card: when a pass must end in a checkpoint, and what goes to a lane
 * first so that the checkpoint stays small. ftl/store/card_flush.h has the idea.
 */
#ifndef FATFTL_FTL_SAVING_H
#define FATFTL_FTL_SAVING_H

#include "ftl/place/placer.h"
#include "ftl/store/card_flush.h"

enum saving {
    SAVING_NOTHING,    /* the pass may place data, but must not checkpoint */
    SAVING_LITTLE,     /* what is unsaved goes into the frame as it is */
    SAVING_BULK,       /* whole pages of it are placed first */
    SAVING_EVERYTHING, /* the stage is emptied */
};

/* `needs_checkpoint` if one is due for another reason. */
enum saving saving_choose(const struct card_flush_level *level, bool needs_checkpoint,
                          bool is_pressed, uint64_t now_ms);

/* After plan_batch: adds the bulk that it has left, which is in no file, or overwrites one. */
bool saving_plan_bulk(struct placer *placer);

#endif
