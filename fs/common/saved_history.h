/* A tree's history in a checkpoint: what a fresh reading of the disk could not know. */
#ifndef FATFTL_FS_COMMON_SAVED_HISTORY_H
#define FATFTL_FS_COMMON_SAVED_HISTORY_H

#include "fs/common/tree.h"

/* What must outlive a restart. It stays small: past its limits, it errs towards keeping data. */
void fs_history_save(const struct fs_tree *tree, struct encoder *encoder);

/* For a tree just opened on the disk as it was saved. Anything else is ignored. */
void fs_history_load(struct fs_tree *tree, struct decoder decoder, uint32_t now_seconds);

/* For a tree that was opened after the writes that it has been told of: their entries are new. */
void fs_history_date_news(struct fs_tree *tree);

#endif
