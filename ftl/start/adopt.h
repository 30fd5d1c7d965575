/* Publishing in reverse: a new volume whose files lie where the bare card already has them. */
#ifndef FATFTL_FTL_START_ADOPT_H
#define FATFTL_FTL_START_ADOPT_H

#include "base/edits.h"
#include "ftl/start/merge.h"

/* Reads the bare card's tree, as it will be once the intents are written. */
int adopt_read_tree(struct pages *pages, const struct fs_geometry *geometry, bool is_ours,
                    struct fs_tree **tree);

/*
 * Writes nothing. It fills the map, and gives the volume's metadata as edits and the bare card's
 * tree to lay the engine out with. `merge` is null, or has the old volume.
 */
int adopt_plan(struct engine *engine, struct fs_geometry found, bool is_ours, struct merge *merge,
               struct edits *edits, struct fs_tree **bare);

#endif
