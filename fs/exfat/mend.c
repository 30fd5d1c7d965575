/* Decides what each node is to be. rewrite.c then makes the bytes say so. */
#include "fs/exfat/mend.h"

#include <inttypes.h>

#include "fs/common/chains.h"
#include "fs/common/follow.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/common/orphans.h"
#include "fs/exfat/chains.h"
#include "fs/exfat/orphans.h"
#include "fs/exfat/rewrite.h"
#include "fs/exfat/set.h"

static struct fs_directory *directory_above(const struct mender *mender, const struct fs_node *node)
{
    return fs_tree_node(mender->tree, node->parent)->directory;
}

static void unlist(struct mender *mender, struct fs_node *node)
{
    struct fs_directory *directory = directory_above(mender, node);

    exfat_set_erase(&directory->slots[node->slot], directory->held - node->slot);
    fs_node_detach(mender->tree, node);
}

/* When a sector was written, if no entry has vouched for it since; else 0. */
static uint64_t sector_unclaimed_since(const struct fs_tree *tree, uint32_t sector)
{
    uint64_t clock = 0;

    extents_get(&tree->history.unclaimed, sector, &clock);
    return clock >= FS_FIRST_READING ? clock : 0;
}

/*
 * Whether the writes went on from a file's last cluster into `next`. A link alone may be a deleted
 * file's, or be ahead of its data; and a row has none, so its last sector must lie past its size.
 */
static bool has_run_on(const struct fs_tree *tree, const struct fs_node *node, uint32_t last,
                       uint32_t next)
{
    uint64_t slack =
        (uint64_t)node->chain.keys * fs_cluster_bytes(&tree->geometry) - node->size_bytes;
    uint64_t filled_at =
        sector_unclaimed_since(tree, fs_cluster_sector(&tree->geometry, last + 1) - 1);
    bool is_filled =
        exfat_node_is_row(node) ? filled_at && slack >= SECTOR_BYTES : filled_at || slack == 0;

    return is_filled && fs_is_cluster(&tree->geometry, next) &&
           sector_unclaimed_since(tree, fs_cluster_sector(&tree->geometry, next)) >
               max64(filled_at, node->written_at);
}

/* Appends what may follow a file's last cluster. */
static void add_sequel(struct mender *mender, struct fs_node *node)
{
    const struct extents *links = &exfat_own(mender->tree)->links;
    uint64_t last;
    struct extent run;

    if (!extents_get(&node->chain, node->chain.keys - 1, &last))
        return;
    uint32_t next =
        exfat_node_is_row(node) ? (uint32_t)last + 1 : fs_links_get(links, (uint32_t)last);
    if (!has_run_on(mender->tree, node, (uint32_t)last, next))
        return;
    if (!exfat_node_is_row(node))
        mender_take_chain(mender, node, links, next, UINT32_MAX);
    else if (extents_at(&mender->surplus, next, EXTENTS_END, &run))
        mender_append(mender, node, run.start, run.count);
}

static int mend_size(struct mender *mender, struct fs_node *node, bool is_whole)
{
    struct exfat_stream listed = exfat_stream_of(&node->entry);
    uint64_t length = fs_file_bytes(mender->tree, node);
    uint64_t valid = min64(listed.valid_bytes, length);

    if (is_whole)
        add_sequel(mender, node);
    int error = mender_find_written_end(mender, node, &valid);
    length = max64(length, valid);
    mender_cut_chain(mender, node, fs_clusters_for(&mender->tree->geometry, length));
    if (length != listed.length_bytes)
        mender_say(mender, node, "set its size from %" PRIu64 " to the %" PRIu64 " bytes it holds",
                   listed.length_bytes, length);
    else if (valid != listed.valid_bytes)
        mender_say(mender, node, "set its valid data from %" PRIu64 " to %" PRIu64 " bytes",
                   listed.valid_bytes, valid);
    exfat_node_resize(node, length, valid);
    mender_scrub(mender, node, false);
    return error;
}

static bool is_in_bitmap(const struct fs_tree *tree, const struct fs_node *node)
{
    struct extent taken;

    EXTENTS_ALL (run, &node->chain)
        for (uint32_t at = (uint32_t)run.value; at < run.value + run.count; at += taken.count)
            if (!extents_at(&tree->table, at, (uint32_t)run.value + run.count, &taken) &&
                !extents_at(&exfat_own(tree)->unknown, at, extent_end(taken), &taken))
                return false;
    return true;
}

static void note_damage(struct mender *mender, const struct fs_node *node, enum exfat_state state)
{
    if (node->stop == FS_STOP_TAKEN)
        mender_note_guess(mender, node, "shares clusters with another file");
    else if (node->stop == FS_STOP_FREE || !is_in_bitmap(mender->tree, node))
        mender_note_guess(mender, node, "points at free clusters");
    else if (state != EXFAT_SET_SEALED)
        mender_note_guess(mender, node, "has a wrong checksum");
    else if (node->directory && node->directory->had_noise)
        mender_note_guess(mender, node, "holds something other than directory entries");
}

/* Half of a torn set may be a deleted directory's, and the other half a new file's. */
static bool is_false_directory(const struct fs_tree *tree, const struct fs_node *node)
{
    return node->directory && (node->directory->had_noise ||
                               node->size_bytes % fs_cluster_bytes(&tree->geometry) != 0);
}

static void mend_entry(struct mender *mender, struct fs_node *node)
{
    enum exfat_state state = exfat_set_state(directory_above(mender, node), node->slot);
    bool is_false = state != EXFAT_SET_SEALED && is_false_directory(mender->tree, node);

    note_damage(mender, node, state);
    if (is_false)
        mender_cut_chain(mender, node, 0);
    if (node->chain.keys == 0 && node->size_bytes > 0 &&
        (node->stop == FS_STOP_TAKEN || fs_node_was_freed(node) || fs_node_is_stale(node) ||
         node->directory)) {
        mender_say(mender, node, "removed the entry: %s",
                   node->stop == FS_STOP_FREE ? "its clusters are free"
                                              : "its clusters have a newer name");
        unlist(mender, node);
        fs_node_destroy(mender->tree, node);
    } else if (state < EXFAT_SET_WHOLE) {
        mender_say(mender, fs_tree_node(mender->tree, node->parent),
                   "removed half a set of entries");
        unlist(mender, node);
    }
}

struct named {
    struct fs_node *node;
    struct exfat_set set;
};

/* By name, and within one name the newest first. */
static int compare_names(const void *left, const void *right)
{
    const struct named *a = left;
    const struct named *b = right;
    int order = exfat_set_compare(&a->set, &b->set);

    if (order == 0 && a->node->changed_at != b->node->changed_at)
        return a->node->changed_at > b->node->changed_at ? -1 : 1;
    return order != 0 ? order : a->node->slot < b->node->slot ? -1 : 1;
}

static void mend_twins(struct mender *mender, const struct fs_directory *directory)
{
    struct {
        ARRAY_OF(struct named);
    } all = {0};

    for (uint32_t index = 0; index < directory->held; index++)
        if (directory->children[index])
            ARRAY_PUSH(&all, (struct named){fs_tree_node(mender->tree, directory->children[index]),
                                            exfat_set_read(directory, index)});
    if (all.count > 1)
        qsort(all.items, all.count, sizeof *all.items, compare_names);
    for (size_t i = 1; i < all.count; i++)
        if (exfat_set_compare(&all.items[i].set, &all.items[i - 1].set) == 0) {
            mender_say(mender, all.items[i].node,
                       "removed the older of two entries with this name");
            unlist(mender, all.items[i].node);
        }
    ARRAY_FREE(&all);
}

static int mend_nodes(struct mender *mender)
{
    struct fs_tree *tree = mender->tree;
    int error = 0;

    note_damage(mender, fs_tree_node(tree, FS_ROOT_ID), EXFAT_SET_SEALED);
    ARRAY_EACH (node, &tree->nodes)
        if (*node && (*node)->parent)
            mend_entry(mender, *node);
    ARRAY_EACH (node, &tree->nodes) {
        if (!*node || (*node)->kind == FS_NODE_GONE || error)
            continue;
        if ((*node)->directory)
            mend_twins(mender, (*node)->directory);
        else
            error = mend_size(mender, *node, (*node)->stop == FS_STOP_END);
    }
    mender_collect_orphans(mender);
    return error;
}

/* From here on, entries hold clusters that the bitmap has not heard of. */
static int believe_entries(struct fs_tree *tree)
{
    exfat_own(tree)->is_mending = true;
    tree->ownership_changed = true;
    extents_add(&tree->suspects, FS_FIRST_CLUSTER, 1);
    return fs_tree_settle(tree);
}

int exfat_mend(struct fs_tree *tree, struct fs_mending *mending)
{
    struct mender mender = {.tree = tree, .mending = mending};
    int error = believe_entries(tree);

    if (!error && mending->surplus != FS_SURPLUS_DROP && !tree->source.lists_all)
        error = exfat_find_directories(tree);
    mender_begin(&mender);
    if (!error && tree->trouble)
        mender_note_guess(&mender, fs_tree_node(tree, FS_ROOT_ID), "cannot be made sense of");
    if (error || tree->trouble) {
        mender_end(&mender, -1);
        return error;
    }
    error = mend_nodes(&mender);
    if (!error) {
        exfat_name_orphans(&mender);
        error = exfat_rewrite(&mender);
    }
    return mender_end(&mender, error);
}
