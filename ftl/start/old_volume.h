/* The volume as recovery gave it back, mended and kept to be read while a new one takes its place.
 */
#ifndef FATFTL_FTL_START_OLD_VOLUME_H
#define FATFTL_FTL_START_OLD_VOLUME_H

#include "base/edits.h"
#include "ftl/start/engine.h"

struct old_volume {
    struct fs_tree *tree;
    struct receipts receipts;
    bool was_shown_damaged;   /* so a PC may not have seen all that has a receipt */
    bool was_stopped;         /* cleanly, so the publish of every receipt was finished */
    struct extents replaced;  /* first clusters of the card's files that a publish was to replace */
    struct extents hidden;    /* card sectors of its journal, tables and directories */
    struct extents unvouched; /* those of the last two that no hash has shown to be sound */
    struct extents lost;      /* its sectors that have been read as zeros for want of their bytes */
    struct store store;
    struct edits mends;
};

/* Takes it out of an engine that has a tree. It needs the log, so it is closed before that is used.
 */
int old_volume_open(struct old_volume *old, struct engine *engine);
void old_volume_close(struct old_volume *old);

/* Where a node's sectors lie on the card. Both map the node's sectors to the card's. */
struct old_places {
    struct extents current; /* those whose newest bytes are there */
    struct extents mapped;  /* and also those that have been written since */
    bool has_news;          /* some of its bytes are not on the card */
};

/* Of a file up to its size, and of all of a directory. */
void old_volume_locate(struct old_volume *old, const struct fs_node *node,
                       struct old_places *places);

void old_places_clear(struct old_places *places);

int old_volume_read(struct old_volume *old, void *buffer, uint32_t sector, uint32_t count);

#endif
