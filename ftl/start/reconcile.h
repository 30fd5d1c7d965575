/* The rules of merge.h: decides of each file whose version is kept, and changes the model to match.
 */
#ifndef FATFTL_FTL_START_RECONCILE_H
#define FATFTL_FTL_START_RECONCILE_H

#include "ftl/start/old_volume.h"

struct outcome {
    struct fs_ids origins; /* by the model's id: the old volume's node that it is a copy of, or 0 */
    struct extents needed; /* card sectors of the old volume */
    uint32_t brought;      /* files */
    /* The PC has overwritten some of the old volume's metadata, so what that lacks proves nothing.
     */
    bool is_partial;
    bool has_failed; /* the old volume makes no sense, so nothing was merged */
};

/* `model` is the card's mended tree, and `outcome` all zeros. It writes nothing. */
int reconcile(struct old_volume *old, struct fs_tree *model, struct outcome *outcome);

#endif
