/* The life of a node: made, listed in a directory, taken out of it, gone. For the formats. */
#ifndef FATFTL_FS_COMMON_NODES_H
#define FATFTL_FS_COMMON_NODES_H

#include "fs/common/format.h"

/* `written_at` is by the history's clock. The node has no parent yet. */
struct fs_node *fs_node_create(struct fs_tree *tree, const struct fs_slot *entry,
                               uint64_t written_at);
void fs_node_set_entry(struct fs_tree *tree, struct fs_node *node, const struct fs_slot *entry);

/* Tells the tree's owner. */
void fs_node_change(struct fs_tree *tree, struct fs_node *node, enum fs_change change);

void fs_node_attach(struct fs_tree *tree, struct fs_node *node, struct fs_node *parent,
                    uint32_t slot);
void fs_node_detach(struct fs_tree *tree, struct fs_node *node);

void fs_node_free(struct fs_node *node);

/* Has a node's chain walked again, from an index on, by the next fs_chains_walk. */
void fs_node_queue_walk(struct fs_tree *tree, struct fs_node *node, uint32_t from_index);

/* Whether `other` is the node or lies somewhere in it. */
bool fs_node_is_above(const struct fs_tree *tree, const struct fs_node *node,
                      const struct fs_node *other);

/* Makes a directory hold exactly `slots`: new ones are empty, and lost ones lose their nodes. */
void fs_directory_hold(struct fs_tree *tree, struct fs_node *node, uint32_t slots);

/* Says whether slots of a directory could be understood. */
void fs_directory_set_odd(struct fs_tree *tree, struct fs_node *node, uint32_t slot, uint32_t count,
                          bool is_odd);

#endif
