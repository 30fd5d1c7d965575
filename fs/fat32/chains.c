#include "fs/fat32/chains.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/fat32/listings.h"

static uint32_t link_to(const struct fs_tree *tree, const struct fs_node *node, uint32_t index)
{
    uint64_t previous;

    if (index > 0 && extents_get(&node->chain, index - 1, &previous))
        return fs_links_get(&tree->table, (uint32_t)previous);
    uint32_t first = node->first_cluster;
    if (first == 0)
        return FS_LINK_END;
    return fs_is_cluster(&tree->geometry, first) && !fs_node_is_superseded(tree, node)
               ? first
               : FS_LINK_FREE;
}

/* An entry that loses its first cluster to a newer one is stale, even once that one has gone. */
static void note_defeat(struct fs_node *loser, uint32_t index, const struct fs_node *winner)
{
    if (index == 0 && !loser->directory && loser->changed_at < winner->changed_at)
        loser->changed_at = FS_WRITTEN_STALE;
}

uint32_t fat_chains_next_run(struct fs_tree *tree, struct fs_node *node, uint32_t index,
                             uint32_t *cluster, enum fs_stop *stop)
{
    uint32_t link;
    uint64_t owner;

    /* It does not contest the cluster, but has lost it all the same. */
    if (index == 0 && fs_node_is_superseded(tree, node) &&
        extents_get(&tree->owners, node->first_cluster, &owner))
        note_defeat(node, 0, fs_tree_node(tree, extent_tag(owner)));
    *cluster = link_to(tree, node, index);
    *stop = *cluster == FS_LINK_END ? FS_STOP_END : FS_STOP_FREE;
    return *cluster == FS_LINK_END ? 0 : fs_links_run(&tree->table, *cluster, &link);
}

/* A directory with no name yet yields to any entry but a file's that is known to be stale. */
static uint64_t rank(const struct fs_node *node)
{
    if (node->id == FS_ROOT_ID)
        return UINT64_MAX;
    if (!node->parent)
        return 1;
    return !node->directory && fs_node_is_stale(node) ? 0 : node->changed_at + 2;
}

/*
 * An fsync brings the whole FAT up to date, so an entry that points into the middle of a chain is
 * stale, or has nothing fsynced yet. Otherwise the entry that changed later wins. Being written
 * later proves nothing: Linux rewrites a sector for one entry while its neighbours are out of date.
 */
static bool outranks(const struct fs_tree *tree, const struct fs_node *node,
                     const struct fs_node *holder, uint32_t holder_index)
{
    if (holder->id == FS_ROOT_ID || fs_node_is_above(tree, holder, node))
        return false;
    if (node->id != FS_ROOT_ID && (holder_index == 0) != (node->chain.keys == 0))
        return holder_index == 0;
    /* After a fresh reading, all entries are of one age. */
    if (rank(node) == rank(holder))
        return !node->directory && fat_node_is_false_directory(holder);
    return rank(node) > rank(holder);
}

bool fat_chains_contest(const struct fs_tree *tree, struct fs_node *node, struct fs_node *holder,
                        struct extent held)
{
    bool wins = outranks(tree, node, holder, (uint32_t)held.value);

    if (wins)
        note_defeat(holder, (uint32_t)held.value, node);
    else
        note_defeat(node, node->chain.keys, holder);
    return wins;
}
