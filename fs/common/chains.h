/* Keeps each node's chain in step with the links, and settles who has a cluster that two claim. */
#ifndef FATFTL_FS_COMMON_CHAINS_H
#define FATFTL_FS_COMMON_CHAINS_H

#include "fs/common/tree.h"

/* Records that `count` clusters have new links: a mark, or links that count up from `link`. */
void fs_chains_relink(struct fs_tree *tree, uint32_t cluster, uint32_t count, uint32_t link);

/* Walks the chains that are queued. */
void fs_chains_walk(struct fs_tree *tree);

/* Queues the nodes whose chains stop short, since what stopped them may have changed. */
void fs_chains_retry(struct fs_tree *tree);

/* Cuts a chain, and lets those that wait for its clusters have the first try at them. */
void fs_chains_yield(struct fs_tree *tree, struct fs_node *node, uint32_t index);

void fs_chains_cut(struct fs_tree *tree, struct fs_node *node, uint32_t index);

/* Whether the entry is a deleted file's, left behind over a cluster that has been filled anew. */
bool fs_node_is_superseded(const struct fs_tree *tree, const struct fs_node *node);

/* Ends a node and its chain. It stays in the tree, as gone, until that is acknowledged. */
void fs_node_destroy(struct fs_tree *tree, struct fs_node *node);

#endif
