#include "fs/common/orphans.h"

#include <inttypes.h>
#include <stdio.h>

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"

void mender_append(struct mender *mender, struct fs_node *node, uint32_t cluster, uint32_t count)
{
    struct fs_tree *tree = mender->tree;

    extents_set(&tree->owners, cluster, count, extent_tagged(node->id, node->chain.keys));
    extents_set(&node->chain, node->chain.keys, count, cluster);
    extents_remove(&tree->history.dropped, cluster, count);
    extents_remove(&mender->surplus, cluster, count);
    fs_node_change(tree, node, FS_CHANGED_CHAIN);
}

void mender_take_chain(struct mender *mender, struct fs_node *node, const struct extents *links,
                       uint32_t cluster, uint32_t most)
{
    struct extent run;

    while (node->chain.keys < most && fs_is_cluster(&mender->tree->geometry, cluster) &&
           extents_at(&mender->surplus, cluster, EXTENTS_END, &run)) {
        uint32_t link;
        uint32_t linked = max32(1, fs_links_run(links, cluster, &link));
        uint32_t count = min32(min32(linked, run.count), most - node->chain.keys);
        mender_append(mender, node, cluster, count);
        cluster = count == linked ? link : FS_LINK_END;
    }
}

/* A chain's length up to its last sector that is not a hole, dead, slack or abandoned. */
static uint32_t count_written(const struct fs_tree *tree, const struct fs_node *node)
{
    uint32_t written = 0;
    struct extent run;

    for (uint32_t at = 0; fs_tree_locate(tree, node, at, &run); at += run.count) {
        uint32_t hole = source_hole(&tree->source, run.start);
        if (hole) {
            run.count = min32(run.count, hole);
        } else if (!extents_at(&tree->history.dead, run.start, extent_end(run), &run) &&
                   !extents_at(&tree->history.slack, run.start, extent_end(run), &run)) {
            uint64_t reading = 0;
            extents_get(&tree->history.unclaimed, run.start, &reading);
            run.count = 1;
            written = fs_is_abandoned(reading) ? written : at + 1;
        }
    }
    return written;
}

static bool is_to_be_scrubbed(const struct fs_history *history, uint32_t sector)
{
    uint64_t reading = 0;

    extents_get(&history->unclaimed, sector, &reading);
    return fs_is_abandoned(reading) || extents_overlap(&history->dead, sector, 1);
}

/* Such as a directory's new cluster, or what placement padded. One that cannot be read is not. */
static bool is_all_zeros(const struct fs_tree *tree, const struct fs_node *node, uint32_t sectors)
{
    uint8_t bytes[SECTOR_BYTES];
    struct extent run;

    for (uint32_t at = 0; at < sectors && fs_tree_locate(tree, node, at, &run); at++)
        if (!is_to_be_scrubbed(&tree->history, run.start) &&
            (source_read(&tree->source, bytes, run.start, 1) || !bytes_zero(bytes, sizeof bytes)))
            return false;
    return true;
}

uint64_t mender_add_orphan(struct mender *mender, struct fs_node *node)
{
    struct fs_tree *tree = mender->tree;
    uint32_t written = count_written(tree, node);
    uint64_t size = is_all_zeros(tree, node, written) ? 0 : sector_offset(written);
    uint32_t unwritten = node->chain.keys - fs_clusters_for(&tree->geometry, size);

    if (unwritten)
        mender_say(mender, NULL, "freed %" PRIu32 " lost clusters that hold no data", unwritten);
    fs_chains_cut(tree, node, node->chain.keys - unwritten);
    ARRAY_PUSH(&mender->orphans, node->id);
    return size;
}

uint32_t mender_find_free_cluster(const struct fs_tree *tree)
{
    uint32_t end = tree->geometry.cluster_end;
    uint32_t last = 0;
    struct extent stretch;

    for (uint32_t cluster = FS_FIRST_CLUSTER; cluster < end; cluster += stretch.count)
        if (!extents_at(&tree->table, cluster, end, &stretch) &&
            !extents_at(&tree->owners, cluster, extent_end(stretch), &stretch) &&
            !extents_at(&tree->reserved, cluster, extent_end(stretch), &stretch))
            last = extent_end(stretch) - 1;
    return last;
}

bool mender_make_room(struct mender *mender, struct fs_node *node, uint32_t slots)
{
    struct fs_tree *tree = mender->tree;

    if (slots > tree->format->most_directory_slots)
        return false;
    while (node->chain.keys < fs_clusters_for(&tree->geometry, (uint64_t)slots * FS_SLOT_BYTES)) {
        uint32_t cluster = mender_find_free_cluster(tree);
        if (!cluster)
            return false;
        mender_append(mender, node, cluster, 1);
    }
    if (slots > node->directory->held)
        fs_directory_hold(tree, node, round_up32(slots, FS_SECTOR_SLOTS));
    return true;
}

static bool is_empty(const struct fs_node *node)
{
    for (uint32_t slot = 0; node->directory && slot < node->directory->held; slot++)
        if (node->directory->children[slot])
            return false;
    return node->directory || node->chain.keys == 0;
}

static void drop_tree(struct fs_tree *tree, struct fs_node *node)
{
    for (uint32_t slot = 0; node->directory && slot < node->directory->held; slot++)
        if (node->directory->children[slot])
            drop_tree(tree, fs_tree_node(tree, node->directory->children[slot]));
    node->kind = FS_NODE_GONE;
}

void mender_name_orphans(struct mender *mender, const struct mender_naming *naming)
{
    struct fs_node *found = NULL;
    uint32_t number = 0;
    bool has_room = true;

    ARRAY_EACH (id, &mender->orphans) {
        struct fs_node *node = fs_tree_node(mender->tree, *id);
        if (is_empty(node) || (node->is_unlisted && mender->mending->surplus == FS_SURPLUS_DROP)) {
            drop_tree(mender->tree, node);
            continue;
        }
        if (!found && has_room)
            found = naming->open_found(mender, &number);
        has_room = has_room && found && naming->name(mender, found, node, number++);
        if (has_room)
            mender_say(mender, node, "gave this name to a %s that had none",
                       node->directory ? "directory" : "chain of clusters");
    }
    mender->mending->lacks_room = !has_room;
    if (!has_room) {
        mender_say(mender, NULL, "no room in /FOUND.000: data without a name stays allocated");
        (void)snprintf(mender->mending->guess, sizeof mender->mending->guess,
                       "there is no room to name its lost clusters");
    }
}
