/*
 * A PC's visit after a cut. The bare card has the PC's changes, and the old volume has the writes
 * that the card did not show yet. The new volume gets both.
 *
 * It starts from the card's tree, and the receipts (ftl/view/receipts.h) tell who changed what:
 *
 *   the volume   the PC      kept
 *   left it      anything    what the PC left
 *   anything     left it     what the volume has, or its deletion
 *   changed it   renamed it  the volume's bytes under the PC's name
 *   changed it   deleted it  the volume's
 *   deleted it   changed it  the PC's
 *   changed it   changed it  both, unless one begins with the other: the volume's is "recovered"
 *
 * A clean stop shows every file, so it calls for a merge only if the volume was left unmended.
 * If the card's tree is damaged, every file counts as one that the volume has changed.
 *
 * Until the new volume is in a checkpoint nothing of the old one that it needs is overwritten, and
 * from then on the new one is the old one. So a cut only makes the next start merge again.
 */
#ifndef FATFTL_FTL_START_MERGE_H
#define FATFTL_FTL_START_MERGE_H

#include "ftl/start/reconcile.h"

struct merge {
    struct old_volume old;
    struct outcome outcome;
    struct extents unmended; /* keys of the receipts that the card matched before it was mended */
    struct extents copies;   /* sector of the new volume to that of the old */
};

/* Takes the old volume out of the engine. The caller closes the merge either way. */
int merge_open(struct merge *merge, struct engine *engine, const struct fs_tree *card_tree,
               bool view_is_damaged);
void merge_close(struct merge *merge);

/* Makes the card's mended tree the model of the new volume. It writes nothing. */
int merge_trees(struct merge *merge, struct fs_tree *model);

/* Once `edits` and the store's map are built from the model: maps the old volume's files too. */
int merge_map(struct merge *merge, const struct fs_tree *model, struct edits *edits,
              struct store *store);

/* Once the engine is laid out: copies to the card what was not there, or not the file's alone. */
int merge_place(struct merge *merge, struct placer *placer);

#endif
