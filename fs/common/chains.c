#include "fs/common/chains.h"

#include "fs/common/history.h"
#include "fs/common/nodes.h"

/* Bounds the time that entries can spend taking chains from each other. */
#define MAX_CONTESTED_RUNS (1U << 20)

void fs_chains_relink(struct fs_tree *tree, uint32_t cluster, uint32_t count, uint32_t link)
{
    fs_links_set(&tree->table, cluster, count, link);
    if (link != FS_LINK_FREE)
        extents_add(&tree->suspects, cluster, count);
    EXTENTS_EACH (owned, &tree->owners, cluster, cluster + count) {
        struct fs_node *node = fs_tree_node(tree, extent_tag(owned.value));
        uint32_t index = (uint32_t)owned.value;
        if (index == 0 && link == FS_LINK_FREE)
            extents_get(&tree->written, tree->format->allocation_sector(tree, owned.start),
                        &node->freed_at);
        fs_node_queue_walk(tree, node, index);
    }
    tree->ownership_changed = true;
}

void fs_chains_cut(struct fs_tree *tree, struct fs_node *node, uint32_t index)
{
    if (index >= node->chain.keys)
        return;
    EXTENTS_EACH (run, &node->chain, index, EXTENTS_END) {
        uint32_t cluster = (uint32_t)run.value;
        extents_remove(&tree->owners, cluster, run.count);
        /* A new directory may have one of them, with a link that looks just as it did. */
        if (!node->directory || tree->format->has_lengths)
            extents_add(&tree->suspects, cluster, run.count);
        extents_set(&tree->history.dropped, cluster, run.count, extent_tagged(node->id, cluster));
    }
    extents_remove(&node->chain, index, EXTENTS_END);
    node->reshaped_from = min32(node->reshaped_from, index);
    fs_node_change(tree, node, FS_CHANGED_CHAIN);
    tree->ownership_changed = true;
    if (!node->directory)
        return;
    uint32_t slots = index * tree->geometry.cluster_sectors * FS_SECTOR_SLOTS;
    fs_directory_set_odd(tree, node, slots, EXTENTS_END - slots, false);
    fs_directory_hold(tree, node, min32(node->directory->held, slots));
}

static void gain(struct fs_tree *tree, struct fs_node *node, uint32_t cluster, uint32_t count)
{
    uint32_t index = node->chain.keys;
    uint64_t data_at;

    /* An entry that was written after the data it points at is no stale one after all. */
    if (index == 0 && fs_node_is_stale(node) &&
        extents_get(&tree->history.unclaimed, fs_cluster_sector(&tree->geometry, cluster),
                    &data_at) &&
        data_at < node->written_at)
        node->changed_at = node->written_at;
    extents_set(&node->chain, index, count, cluster);
    extents_set(&tree->owners, cluster, count, extent_tagged(node->id, index));
    extents_remove(&tree->history.dropped, cluster, count);
    fs_node_change(tree, node, FS_CHANGED_CHAIN);
    tree->ownership_changed |= tree->waiting.count > 0;
    if (node->directory)
        extents_add(&tree->unread, fs_cluster_sector(&tree->geometry, cluster),
                    count * tree->geometry.cluster_sectors);
}

static void stop_at(struct fs_tree *tree, struct fs_node *node, uint32_t index, enum fs_stop stop)
{
    fs_chains_cut(tree, node, index);
    node->stop = (uint8_t)stop;
    if ((stop != FS_STOP_END || fs_node_is_stale(node)) && !node->is_waiting) {
        node->is_waiting = true;
        ARRAY_PUSH(&tree->waiting, node->id);
    }
}

/* Adds up to `count` clusters to the end of a node's chain. Returns how many, or 0 and why not. */
static uint32_t extend(struct fs_tree *tree, struct fs_node *node, uint32_t cluster, uint32_t count,
                       enum fs_stop *stop)
{
    struct extent held;

    if (node->directory) {
        uint32_t most =
            tree->format->most_directory_slots / FS_SECTOR_SLOTS / tree->geometry.cluster_sectors;
        count = min32(count, most - node->chain.keys);
    }
    *stop = FS_STOP_LOOP;
    if (count == 0)
        return 0;
    if (extents_at(&tree->owners, cluster, cluster + count, &held)) {
        struct fs_node *holder = fs_tree_node(tree, extent_tag(held.value));
        if (holder == node)
            return 0;
        *stop = FS_STOP_TAKEN;
        if (!tree->format->contest(tree, node, holder, held))
            return 0;
        tree->contested_runs +=
            holder->chain.count + (holder->directory ? holder->directory->held : 0);
        if (tree->contested_runs > MAX_CONTESTED_RUNS + (uint64_t)tree->table.count * 4)
            tree->trouble = "its chains are tangled";
        stop_at(tree, holder, (uint32_t)held.value, FS_STOP_TAKEN);
    }
    gain(tree, node, cluster, held.count);
    return held.count;
}

bool fs_node_is_superseded(const struct fs_tree *tree, const struct fs_node *node)
{
    uint32_t first = node->first_cluster;

    return fs_node_was_freed(node) && fs_is_cluster(&tree->geometry, first) &&
           extents_overlap(&tree->history.unclaimed, fs_cluster_sector(&tree->geometry, first), 1);
}

static void walk(struct fs_tree *tree, struct fs_node *node, uint32_t index)
{
    enum fs_stop stop = FS_STOP_END;
    uint32_t cluster;

    for (uint32_t run; (run = tree->format->next_run(tree, node, index, &cluster, &stop)) > 0;) {
        struct extent known;
        if (!extents_at(&node->chain, index, index + run, &known) || known.value != cluster) {
            fs_chains_cut(tree, node, index);
            known.count = extend(tree, node, cluster, run, &stop);
        }
        if (known.count == 0)
            break;
        index += known.count;
    }
    stop_at(tree, node, index, stop);
    if (index > 0)
        node->freed_at = 0;
}

void fs_chains_walk(struct fs_tree *tree)
{
    for (size_t i = 0; i < tree->walks.count && !tree->trouble; i++) {
        struct fs_node *node = fs_tree_node(tree, tree->walks.items[i]);
        uint32_t index = min32(node->rewalk_from, node->chain.keys);
        node->rewalk_from = FS_UNCHANGED;
        if (node->kind != FS_NODE_GONE)
            walk(tree, node, index);
    }
    tree->walks.count = 0;
}

void fs_chains_retry(struct fs_tree *tree)
{
    ARRAY_EACH (id, &tree->waiting) {
        struct fs_node *node = fs_tree_node(tree, *id);
        if (node && node->is_waiting) {
            node->is_waiting = false;
            fs_node_queue_walk(tree, node, node->chain.keys);
        }
    }
    tree->waiting.count = 0;
}

void fs_chains_yield(struct fs_tree *tree, struct fs_node *node, uint32_t index)
{
    if (index == node->chain.keys)
        return;
    fs_chains_cut(tree, node, index);
    fs_chains_retry(tree);
    stop_at(tree, node, index, FS_STOP_TAKEN);
    tree->ownership_changed = true;
}

void fs_node_destroy(struct fs_tree *tree, struct fs_node *node)
{
    if (!node->directory && !fs_node_is_stale(node))
        fs_history_note_end(tree, node);
    fs_chains_cut(tree, node, 0);
    node->kind = FS_NODE_GONE;
    fs_node_change(tree, node, FS_CHANGED_PLACE);
}
