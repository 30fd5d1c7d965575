/* Follows the FAT: keeps the table, and each node's chain through it, up to date. */
#include "fat/follow.h"

#define READ_SECTORS 64U

/* More than a slip of the pen: the FAT holds something else. */
#define MAX_NONSENSE_LINKS 64U

/* Bounds the time that entries can spend taking chains from each other. */
#define MAX_CONTESTED_RUNS (1U << 20)

void fat_chains_queue(struct fat_tree *tree, struct fat_node *node, uint32_t from_index)
{
    if (node->rewalk_from == FAT_UNCHANGED)
        ARRAY_PUSH(&tree->walks, node->id);
    node->rewalk_from = min32(node->rewalk_from, from_index);
}

/* Records that `count` clusters have new links: a mark, or links that count up from `link`. */
static void relink(struct fat_tree *tree, uint32_t cluster, uint32_t count, uint32_t link)
{
    const struct fat_geometry *geometry = &tree->geometry;

    fat_table_set(&tree->table, cluster, count, link);
    if (link != FAT_FREE)
        extents_add(&tree->suspects, cluster, count);
    EXTENTS_EACH (owned, &tree->owners, cluster, cluster + count) {
        struct fat_node *node = fat_tree_node(tree, extent_tag(owned.value));
        uint32_t index = (uint32_t)owned.value;
        if (index == 0 && link == FAT_FREE)
            extents_get(&tree->written,
                        fat_copy_start(geometry, geometry->active_fat) +
                            owned.start / FAT_SECTOR_LINKS,
                        &node->freed_at);
        fat_chains_queue(tree, node, index);
    }
    tree->ownership_changed = true;
}

static void compare_links(struct fat_tree *tree, uint32_t first, uint32_t end, const uint8_t *old,
                          const uint8_t *new)
{
    struct extent run = {0};

    for (uint32_t cluster = max32(first, FAT_FIRST_CLUSTER); cluster < end; cluster++) {
        size_t at = (size_t)(cluster - first) * 4;
        uint32_t was = load32(old + at);
        uint32_t link = fat_link_decode(&tree->geometry, load32(new + at));
        if (link == was)
            continue;
        tree->nonsense_links += (link == FAT_NONSENSE ? 1U : 0) - (was == FAT_NONSENSE);
        bool counts_up = fat_is_cluster(&tree->geometry, (uint32_t)run.value);
        if (cluster == extent_end(run) && link == run.value + (counts_up ? run.count : 0)) {
            run.count++;
            continue;
        }
        relink(tree, run.start, run.count, (uint32_t)run.value);
        run = (struct extent){cluster, 1, link};
    }
    relink(tree, run.start, run.count, (uint32_t)run.value);
    if (tree->nonsense_links > MAX_NONSENSE_LINKS)
        tree->trouble = "its FAT makes no sense";
}

/* Reads sectors of the active FAT, counted from its start. */
int fat_chains_read(struct fat_tree *tree, uint32_t fat_sector, uint32_t count)
{
    const struct fat_geometry *geometry = &tree->geometry;
    uint32_t start = fat_copy_start(geometry, geometry->active_fat);
    uint8_t old[READ_SECTORS * SECTOR_BYTES];
    uint8_t new[READ_SECTORS * SECTOR_BYTES];

    for (uint32_t end = fat_sector + count; fat_sector < end && !tree->trouble;
         fat_sector += count) {
        count = min32(end - fat_sector, READ_SECTORS);
        uint32_t first = fat_sector * FAT_SECTOR_LINKS;
        uint32_t links = count * FAT_SECTOR_LINKS;
        if (fat_source_hole(&tree->source, start + fat_sector) >= count &&
            !extents_overlap(&tree->table, first, links))
            continue;
        int error = fat_source_read(&tree->source, new, start + fat_sector, count);
        if (error)
            return error;
        memset(old, 0, sector_bytes(count));
        fat_table_encode(&tree->table, first, links, old);
        if (memcmp(old, new, sector_bytes(count)) != 0)
            compare_links(tree, first, min32(first + links, geometry->cluster_end), old, new);
    }
    return 0;
}

void fat_chains_cut(struct fat_tree *tree, struct fat_node *node, uint32_t index)
{
    if (index >= node->chain.keys)
        return;
    EXTENTS_EACH (run, &node->chain, index, EXTENTS_END) {
        uint32_t cluster = (uint32_t)run.value;
        extents_remove(&tree->owners, cluster, run.count);
        /* A new directory may have one of them, with a link that looks just as it did. */
        if (!node->directory)
            extents_add(&tree->suspects, cluster, run.count);
        extents_set(&tree->history.dropped, cluster, run.count, extent_tagged(node->id, cluster));
    }
    extents_remove(&node->chain, index, EXTENTS_END);
    node->reshaped_from = min32(node->reshaped_from, index);
    fat_node_change(tree, node, FAT_CHANGED_CHAIN);
    tree->ownership_changed = true;
    if (node->directory)
        fat_directory_hold(tree, node,
                           min32(node->directory->held,
                                 index * tree->geometry.cluster_sectors * FAT_SECTOR_SLOTS));
}

static void gain(struct fat_tree *tree, struct fat_node *node, uint32_t cluster, uint32_t count)
{
    uint32_t index = node->chain.keys;
    uint64_t data_at;

    /* An entry that was written after the data it points at is no stale one after all. */
    if (index == 0 && fat_node_is_stale(node) &&
        extents_get(&tree->history.unclaimed, fat_cluster_sector(&tree->geometry, cluster),
                    &data_at) &&
        data_at < node->written_at)
        node->changed_at = node->written_at;
    extents_set(&node->chain, index, count, cluster);
    extents_set(&tree->owners, cluster, count, extent_tagged(node->id, index));
    extents_remove(&tree->history.dropped, cluster, count);
    fat_node_change(tree, node, FAT_CHANGED_CHAIN);
    if (node->directory)
        extents_add(&tree->unread, fat_cluster_sector(&tree->geometry, cluster),
                    count * tree->geometry.cluster_sectors);
}

/* A directory with no name yet yields to any entry but a file's that is known to be stale. */
static uint64_t rank(const struct fat_node *node)
{
    if (node->id == FAT_ROOT_ID)
        return UINT64_MAX;
    if (!node->parent)
        return 1;
    return !node->directory && fat_node_is_stale(node) ? 0 : node->changed_at + 2;
}

/*
 * An fsync brings the whole FAT up to date, so an entry that points into the middle of a chain is
 * stale, or has nothing fsynced yet. Otherwise the entry that changed later wins. Being written
 * later proves nothing: Linux rewrites a sector for one entry while its neighbours are out of date.
 */
static bool outranks(const struct fat_tree *tree, const struct fat_node *node,
                     const struct fat_node *holder, uint32_t holder_index)
{
    if (holder->id == FAT_ROOT_ID || fat_node_is_above(tree, holder, node))
        return false;
    if (node->id != FAT_ROOT_ID && (holder_index == 0) != (node->chain.keys == 0))
        return holder_index == 0;
    /* After a fresh reading, all entries are of one age. */
    if (rank(node) == rank(holder))
        return !node->directory && fat_node_is_false_directory(holder);
    return rank(node) > rank(holder);
}

/* An entry that loses its first cluster to a newer one is stale, even once that one has gone. */
static void note_defeat(struct fat_node *loser, uint32_t index, const struct fat_node *winner)
{
    if (index == 0 && !loser->directory && loser->changed_at < winner->changed_at)
        loser->changed_at = FAT_WRITTEN_STALE;
}

static void stop_at(struct fat_tree *tree, struct fat_node *node, uint32_t index,
                    enum fat_stop stop)
{
    fat_chains_cut(tree, node, index);
    node->stop = (uint8_t)stop;
    if ((stop != FAT_STOP_END || fat_node_is_stale(node)) && !node->is_waiting) {
        node->is_waiting = true;
        ARRAY_PUSH(&tree->waiting, node->id);
    }
}

/* Adds up to `count` clusters to the end of a node's chain. Returns how many, or 0 and why not. */
static uint32_t extend(struct fat_tree *tree, struct fat_node *node, uint32_t cluster,
                       uint32_t count, enum fat_stop *stop)
{
    struct extent held;

    if (node->directory) {
        uint32_t most = FAT_MAX_SLOTS / FAT_SECTOR_SLOTS / tree->geometry.cluster_sectors;
        count = min32(count, most - node->chain.keys);
    }
    *stop = FAT_STOP_LOOP;
    if (count == 0)
        return 0;
    if (extents_at(&tree->owners, cluster, cluster + count, &held)) {
        struct fat_node *holder = fat_tree_node(tree, extent_tag(held.value));
        if (holder == node)
            return 0;
        *stop = FAT_STOP_TAKEN;
        if (!outranks(tree, node, holder, (uint32_t)held.value)) {
            note_defeat(node, node->chain.keys, holder);
            return 0;
        }
        note_defeat(holder, (uint32_t)held.value, node);
        tree->contested_runs +=
            holder->chain.count + (holder->directory ? holder->directory->held : 0);
        if (tree->contested_runs > MAX_CONTESTED_RUNS + (uint64_t)tree->table.count * 4)
            tree->trouble = "its chains are tangled";
        stop_at(tree, holder, (uint32_t)held.value, FAT_STOP_TAKEN);
    }
    gain(tree, node, cluster, held.count);
    return held.count;
}

/* Whether the entry is a deleted file's, left behind over a cluster that has been filled anew. */
static bool is_superseded(const struct fat_tree *tree, const struct fat_node *node)
{
    uint32_t first = fat_slot_cluster(&node->entry);

    return fat_node_was_freed(node) && fat_is_cluster(&tree->geometry, first) &&
           extents_overlap(&tree->history.unclaimed, fat_cluster_sector(&tree->geometry, first), 1);
}

static uint32_t link_to(const struct fat_tree *tree, const struct fat_node *node, uint32_t index)
{
    uint64_t previous;

    if (index > 0 && extents_get(&node->chain, index - 1, &previous))
        return fat_table_get(&tree->table, (uint32_t)previous);
    uint32_t first = fat_slot_cluster(&node->entry);
    if (first == 0)
        return FAT_END;
    return fat_is_cluster(&tree->geometry, first) && !is_superseded(tree, node) ? first : FAT_FREE;
}

static void walk(struct fat_tree *tree, struct fat_node *node, uint32_t index)
{
    enum fat_stop stop = FAT_STOP_END;

    for (uint32_t cluster = link_to(tree, node, index); cluster != FAT_END;) {
        uint32_t link;
        uint32_t run = fat_table_run(&tree->table, cluster, &link);
        uint32_t step = 0;
        struct extent known;

        if (run == 0) {
            stop = FAT_STOP_FREE;
        } else if (extents_at(&node->chain, index, index + run, &known) && known.value == cluster) {
            step = known.count;
        } else {
            fat_chains_cut(tree, node, index);
            step = extend(tree, node, cluster, run, &stop);
        }
        if (step == 0)
            break;
        stop = FAT_STOP_END;
        index += step;
        cluster = step == run ? link : cluster + step;
    }
    stop_at(tree, node, index, stop);
    if (index > 0)
        node->freed_at = 0;
}

void fat_chains_walk(struct fat_tree *tree)
{
    for (size_t i = 0; i < tree->walks.count && !tree->trouble; i++) {
        struct fat_node *node = fat_tree_node(tree, tree->walks.items[i]);
        uint32_t index = min32(node->rewalk_from, node->chain.keys);
        node->rewalk_from = FAT_UNCHANGED;
        if (node->kind != FAT_NODE_GONE)
            walk(tree, node, index);
    }
    tree->walks.count = 0;
}

/* Queues the nodes whose chains stop short, since what stopped them may have changed. */
void fat_chains_retry(struct fat_tree *tree)
{
    ARRAY_EACH (id, &tree->waiting) {
        struct fat_node *node = fat_tree_node(tree, *id);
        if (node && node->is_waiting) {
            node->is_waiting = false;
            fat_chains_queue(tree, node, node->chain.keys);
        }
    }
    tree->waiting.count = 0;
}
