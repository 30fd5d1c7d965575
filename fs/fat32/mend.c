/* Brings each entry into line with its chain. */
#include "fs/fat32/mend.h"

#include <inttypes.h>

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/fat32/listings.h"
#include "fs/fat32/orphans.h"
#include "fs/fat32/rewrite.h"
#include "fs/fat32/slot.h"

static void unlist(struct mender *mender, struct fs_node *node)
{
    if (!node->parent)
        return;
    fs_tree_node(mender->tree, node->parent)->directory->slots[node->slot].bytes[0] = FAT_DELETED;
    fs_node_detach(mender->tree, node);
}

static void set_entry(struct mender *mender, struct fs_node *node, uint32_t size_bytes)
{
    fat_slot_point(&node->entry, node->chain.keys ? node->first_cluster : 0, size_bytes);
    fs_node_set_entry(mender->tree, node, &node->entry);
    if (node->parent)
        fs_tree_node(mender->tree, node->parent)->directory->slots[node->slot] = node->entry;
}

static void trim_chain(struct mender *mender, struct fs_node *node, uint32_t clusters)
{
    mender_say(mender, node, "took %" PRIu32 " clusters past its size off its chain",
               node->chain.keys - clusters);
    mender_cut_chain(mender, node, clusters);
}

static int mend_size(struct mender *mender, struct fs_node *node)
{
    const struct fs_geometry *geometry = &mender->tree->geometry;
    uint32_t listed = fat_slot_size(&node->entry);
    uint64_t held = fs_file_bytes(mender->tree, node);
    int error = mender_find_written_end(mender, node, &held);
    uint32_t size = (uint32_t)held;

    if (size != listed)
        mender_say(mender, node, "set its size from %" PRIu32 " to the %" PRIu32 " bytes it holds",
                   listed, size);
    if (node->chain.keys > fs_clusters_for(geometry, size))
        trim_chain(mender, node, fs_clusters_for(geometry, size));
    set_entry(mender, node, size);
    mender_scrub(mender, node, false);
    return error;
}

/*
 * Whether an entry has come by the clusters of a file that has no name on the disk just now, which
 * its size would cut short: it is known to be stale, or new data runs on into its first cluster.
 */
static bool is_false_heir(const struct mender *mender, const struct fs_node *node)
{
    const struct fs_tree *tree = mender->tree;
    uint32_t first = node->first_cluster;

    if (node->directory || node->chain.keys == 0)
        return false;
    return fs_node_is_stale(node) ||
           (extents_overlap(&mender->led_to, first, 1) &&
            extents_overlap(&tree->history.unclaimed, fs_cluster_sector(&tree->geometry, first),
                            1));
}

/*
 * Whether an entry that got no cluster is of a file that lives. Linux writes the entry before the
 * FAT, so for a moment a new file points into the middle of a deleted one's chain.
 */
static bool awaits_its_chain(const struct mender *mender, const struct fs_node *node)
{
    return !node->directory && !fs_node_is_stale(node) && !fs_node_was_freed(node) &&
           extents_overlap(&mender->led_to, node->first_cluster, 1);
}

static int mend_entry(struct mender *mender, struct fs_node *node)
{
    bool is_taken = node->stop == FS_STOP_TAKEN;

    if (fat_node_is_false_directory(node) || is_false_heir(mender, node)) {
        mender_cut_chain(mender, node, 0);
        is_taken = true;
    }
    if (is_taken)
        mender_note_guess(mender, node, "shares clusters with another file");
    else if (node->stop == FS_STOP_FREE)
        mender_note_guess(mender, node, "points at free clusters");
    if (node->chain.keys == 0 && (is_taken || fs_node_was_freed(node) || node->directory) &&
        !awaits_its_chain(mender, node)) {
        mender_say(mender, node, "removed the entry: %s",
                   is_taken ? "its clusters have a newer name" : "its clusters are free");
        unlist(mender, node);
        fs_node_destroy(mender->tree, node);
        return 0;
    }
    if (node->stop != FS_STOP_END)
        mender_say(mender, node, "ended its chain after %" PRIu32 " clusters", node->chain.keys);
    node->stop = FS_STOP_END;
    if (!node->directory)
        return mend_size(mender, node);
    set_entry(mender, node, 0);
    return 0;
}

/* By name, and within one name the newest first. */
static int compare_entries(const void *left, const void *right)
{
    const struct fs_node *a = *(struct fs_node *const *)left;
    const struct fs_node *b = *(struct fs_node *const *)right;
    int order = memcmp(a->entry.bytes, b->entry.bytes, FAT_SHORT_NAME_BYTES);

    if (order)
        return order;
    if (a->changed_at != b->changed_at)
        return a->changed_at > b->changed_at ? -1 : 1;
    /* After a fresh reading, only their own dates tell them apart. */
    if (!fat_slot_same_birth(&a->entry, &b->entry))
        return fat_slot_birth(&a->entry) > fat_slot_birth(&b->entry) ? -1 : 1;
    return a->slot < b->slot ? -1 : 1;
}

static void mend_twins(struct mender *mender, const struct fs_directory *directory)
{
    struct fs_node **nodes = memory_zeroed(directory->held, sizeof(struct fs_node *));
    size_t count = 0;

    for (uint32_t slot = 0; slot < directory->held; slot++)
        if (directory->children[slot])
            nodes[count++] = fs_tree_node(mender->tree, directory->children[slot]);
    qsort(nodes, count, sizeof(struct fs_node *), compare_entries);
    for (size_t i = 1; i < count; i++) {
        if (!fat_slot_same_name(&nodes[i]->entry, &nodes[i - 1]->entry))
            continue;
        mender_say(mender, nodes[i], "removed the older of two entries with this name");
        unlist(mender, nodes[i]);
    }
    free(nodes);
}

/* The first two slots are for "." and "..", and only they are. */
static void clear_way_for_dots(struct mender *mender, struct fs_node *node)
{
    struct fs_directory *directory = node->directory;

    for (uint32_t slot = 0; slot < directory->held; slot++) {
        enum fat_slot_kind kind = fat_slot_kind(&directory->slots[slot]);
        struct fs_node *child = fs_tree_node(mender->tree, directory->children[slot]);
        bool is_dots_place = slot < fat_count_dots(node->id);
        if (is_dots_place
                ? kind == (slot ? FAT_SLOT_DOTDOT : FAT_SLOT_DOT) || kind == FAT_SLOT_EMPTY
                : kind != FAT_SLOT_DOT && kind != FAT_SLOT_DOTDOT)
            continue;
        if (child) {
            mender_say(mender, child, "removed the entry: it is in the place of \".\" or \"..\"");
            unlist(mender, child);
        }
        directory->slots[slot].bytes[0] = FAT_DELETED;
    }
}

static int mend_nodes(struct mender *mender)
{
    struct fs_tree *tree = mender->tree;
    int error = 0;

    for (uint32_t id = FS_ROOT_ID; id < tree->nodes.count && !error; id++) {
        struct fs_node *node = fs_tree_node(tree, id);
        if (node && node->directory && node->directory->had_noise)
            mender_note_guess(mender, node, "holds something other than directory entries");
        if (node && node->kind != FS_NODE_GONE && id != FS_ROOT_ID && !node->is_unlisted)
            error = mend_entry(mender, node);
    }
    ARRAY_EACH (node, &tree->nodes)
        if (*node && (*node)->directory && (*node)->kind != FS_NODE_GONE) {
            clear_way_for_dots(mender, *node);
            mend_twins(mender, (*node)->directory);
        }
    mender_collect_orphans(mender);
    return error;
}

int fat_mend(struct fs_tree *tree, struct fs_mending *mending)
{
    struct mender mender = {.tree = tree, .mending = mending};

    mender_begin(&mender);
    int error = mend_nodes(&mender);
    if (!error) {
        fat_gather_surplus(&mender);
        fat_name_orphans(&mender);
        error = mender_rewrite(&mender);
    }
    return mender_end(&mender, error);
}
