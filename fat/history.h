/* What a tree has learnt from the order of writes: which bytes belong to deleted files. */
#ifndef FATFTL_FAT_HISTORY_H
#define FATFTL_FAT_HISTORY_H

#include "fat/tree.h"

/* Moves to `sectors` the bytes of deleted files that have stayed free and unwritten for a while. */
void fat_history_reclaim(struct fat_tree *tree, uint32_t now_seconds, struct extents *sectors);

/* Whether a sector is kept only to be safe: the FAT has shown it free since it was written. */
bool fat_history_doubts(const struct fat_tree *tree, uint32_t sector);

/* What must outlive a restart. It stays small: past its limits, it errs towards keeping data. */
void fat_history_save(const struct fat_tree *tree, struct encoder *encoder);

/* For a tree just opened on the disk as it was saved. Anything else is ignored. */
void fat_history_load(struct fat_tree *tree, struct decoder decoder, uint32_t now_seconds);

#endif
