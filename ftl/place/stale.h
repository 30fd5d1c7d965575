/*
 * A clip that is pre-allocated over one just deleted has that one's bytes, which are still mapped.
 * Settled over them, it would be a rewrite, and take a publish for each round. So while the clip is
 * being written, its stale end counts as a hole: what is written there is new data, with a lane and
 * a forecast. Nothing is discarded. A file that is left alone may have been undeleted, and is shown
 * with those bytes in good time.
 */
#ifndef FATFTL_FTL_PLACE_STALE_H
#define FATFTL_FTL_PLACE_STALE_H

#include "ftl/place/placer.h"
#include "ftl/store/move.h"

/* For a file that the tree has just seen to change. */
void stale_find(struct placer *placer, const struct fs_node *node);

/* The file's sectors before `end` may have been placed, and so are stale no more. */
void stale_note_placed(struct file *file, uint32_t end);

/* As store_locate, for a run of the volume that is the file's from its sector `at`. */
struct stretch stale_locate(struct placer *placer, const struct file *file, uint32_t at,
                            struct extent run);

#endif
