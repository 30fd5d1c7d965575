/* What a tree has learnt from the order of writes: which bytes belong to deleted files. */
#ifndef FATFTL_FS_COMMON_HISTORY_H
#define FATFTL_FS_COMMON_HISTORY_H

#include "fs/common/tree.h"

/* The clock's readings for entries that were there before the model, and for known stale ones. */
#define FS_WRITTEN_BEFORE 1U
#define FS_WRITTEN_STALE 0U

/* Where the clock starts. An unclaimed sector whose reading is its own number is undated. */
#define FS_FIRST_READING (UINT64_C(1) << 33)

/* This plus its number is the reading of one that a repair has left in no file. */
#define FS_ABANDONED (UINT64_C(1) << 32)

static inline bool fs_is_abandoned(uint64_t reading)
{
    return reading >= FS_ABANDONED && reading < FS_FIRST_READING;
}

static inline bool fs_node_is_stale(const struct fs_node *node)
{
    return node->changed_at == FS_WRITTEN_STALE;
}

/* Moves to `sectors` the bytes of deleted files that have stayed free and unwritten for a while. */
void fs_history_reclaim(struct fs_tree *tree, uint32_t now_seconds, struct extents *sectors);

/* Whether a sector is kept only to be safe: the FAT has shown it free since it was written. */
bool fs_history_doubts(const struct fs_tree *tree, uint32_t sector);

/* For the tree and the formats. */

void fs_history_init(struct fs_history *history);
void fs_history_free(struct fs_history *history);
void fs_history_note(struct fs_tree *tree, uint32_t sector, uint32_t count, bool zeroed);
/*
 * Undates the data in those of clusters [cluster, end) that a later write shows free. It is most
 * likely a deleted file's: it is still kept, but no repair grows a file over it.
 */
void fs_history_doubt(struct fs_tree *tree, uint32_t cluster, uint32_t end, uint64_t written_at);
/* After a repair that left the FAT as `links`, no entry is still to come for what is unclaimed. */
void fs_history_conclude(struct fs_tree *tree, const struct extents *links);
void fs_history_note_end(struct fs_tree *tree, const struct fs_node *file);
void fs_history_update(struct fs_tree *tree, uint32_t now_seconds);

/*
 * Joins extents across ever wider gaps until there are at most `most`, dating them all `clock`.
 * That only keeps more from being reclaimed.
 */
struct extents fs_history_coarsen(const struct extents *sectors, uint32_t most, uint64_t clock);

/* Whether the entry of the node that dropped a cluster no longer reaches for it. */
bool fs_history_has_let_go(const struct fs_tree *tree, uint32_t id);

#endif
