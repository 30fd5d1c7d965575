/* The parts of fat_tree_follow, private to fat/. */
#ifndef FATFTL_FAT_FOLLOW_H
#define FATFTL_FAT_FOLLOW_H

#include "fat/tree.h"

/* The clock's readings for entries that were there before the model, and for known stale ones. */
#define FAT_WRITTEN_BEFORE 1U
#define FAT_WRITTEN_STALE 0U

/* Where the clock starts. An unclaimed sector whose reading is its own number is undated. */
#define FAT_FIRST_READING (UINT64_C(1) << 33)

/* This plus its number is the reading of one that a repair has left in no file. */
#define FAT_ABANDONED (UINT64_C(1) << 32)

static inline bool fat_is_abandoned(uint64_t reading)
{
    return reading >= FAT_ABANDONED && reading < FAT_FIRST_READING;
}

static inline bool fat_node_is_stale(const struct fat_node *node)
{
    return node->changed_at == FAT_WRITTEN_STALE;
}

/* Whether an entry says "directory" of clusters that hold a file's data. */
static inline bool fat_node_is_false_directory(const struct fat_node *node)
{
    const struct fat_directory *directory = node->directory;

    return directory && directory->had_noise &&
           (directory->held == 0 || fat_slot_kind(&directory->slots[0]) != FAT_SLOT_DOT);
}

/* nodes.c */
struct fat_node *fat_node_create(struct fat_tree *tree, const struct fat_slot *entry,
                                 uint64_t written_at);
void fat_node_change(struct fat_tree *tree, struct fat_node *node, enum fat_change change);
void fat_node_attach(struct fat_tree *tree, struct fat_node *node, struct fat_node *parent,
                     uint32_t slot);
void fat_node_detach(struct fat_tree *tree, struct fat_node *node);
void fat_node_destroy(struct fat_tree *tree, struct fat_node *node);
void fat_node_free(struct fat_node *node);
bool fat_node_is_above(const struct fat_tree *tree, const struct fat_node *node,
                       const struct fat_node *other);
void fat_directory_hold(struct fat_tree *tree, struct fat_node *node, uint32_t slots);

/* chains.c */
int fat_chains_read(struct fat_tree *tree, uint32_t fat_sector, uint32_t count);
void fat_chains_queue(struct fat_tree *tree, struct fat_node *node, uint32_t from_index);
void fat_chains_walk(struct fat_tree *tree);
void fat_chains_retry(struct fat_tree *tree);
void fat_chains_cut(struct fat_tree *tree, struct fat_node *node, uint32_t index);

/* listings.c */
int fat_listings_read(struct fat_tree *tree);
void fat_listings_retire(struct fat_tree *tree);
int fat_listings_discover(struct fat_tree *tree);

/* history.c */
void fat_history_init(struct fat_history *history);
void fat_history_free(struct fat_history *history);
void fat_history_note(struct fat_tree *tree, uint32_t sector, uint32_t count, bool zeroed);
/*
 * Undates the data in clusters that a later write to the FAT shows free. It is most likely a
 * deleted file's: it is still kept, but no repair grows a file over it.
 */
void fat_history_doubt(struct fat_tree *tree, uint32_t fat_sector, uint64_t written_at);
/* After a repair that left the FAT as `links`, no entry is still to come for what is unclaimed. */
void fat_history_conclude(struct fat_tree *tree, const struct extents *links);
void fat_history_note_end(struct fat_tree *tree, const struct fat_node *file);
void fat_history_update(struct fat_tree *tree, uint32_t now_seconds);

#endif
