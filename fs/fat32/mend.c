/* Brings each entry into line with its chain. */
#include "fs/fat32/mend.h"

#include <inttypes.h>
#include <stdio.h>

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/common/paths.h"
#include "fs/fat32/listings.h"
#include "fs/fat32/orphans.h"
#include "fs/fat32/rewrite.h"
#include "fs/fat32/slot.h"

static void note_guess(struct mender *mender, const struct fs_node *node, const char *damage)
{
    char path[MENDER_PATH_BYTES];

    if (mender->mending->guess[0])
        return;
    fs_tree_path(mender->tree, node, path, sizeof path);
    (void)snprintf(mender->mending->guess, sizeof mender->mending->guess, "%s %s", path, damage);
}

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

/*
 * How far a file's data runs on past its size. Appends come in order, so a sector that was written
 * before the one in front of it is another file's.
 */
static int find_written_end(struct mender *mender, const struct fs_node *node, uint32_t *size_bytes)
{
    const struct fs_tree *tree = mender->tree;
    uint32_t end = *size_bytes / SECTOR_BYTES;
    uint32_t last = 0;
    uint64_t clock = FS_FIRST_READING;
    struct extent run;
    uint8_t tail[SECTOR_BYTES];

    while (end < UINT32_MAX / SECTOR_BYTES && fs_tree_locate(tree, node, end, &run) &&
           extents_at(&tree->history.unclaimed, run.start, extent_end(run), &run) &&
           run.value >= clock && !source_hole(&tree->source, run.start)) {
        clock = run.value;
        end++;
        last = run.start;
    }
    if (!last)
        return 0;
    /* Clients pad the last sector with zeros. */
    int error = source_read(&tree->source, tail, last, 1);
    uint32_t length = SECTOR_BYTES;
    while (!error && length > 0 && tail[length - 1] == 0)
        length--;
    *size_bytes = max32(*size_bytes, (end - 1) * SECTOR_BYTES + length);
    return error;
}

/* The entry may be an out-of-date one, so what it gives up is kept, like any lost chain. */
static void cut_chain(struct mender *mender, struct fs_node *node, uint32_t clusters)
{
    EXTENTS_EACH (run, &node->chain, clusters, EXTENTS_END)
        extents_add(&mender->surplus, (uint32_t)run.value, run.count);
    fs_chains_cut(mender->tree, node, clusters);
}

static void trim_chain(struct mender *mender, struct fs_node *node, uint32_t clusters)
{
    mender_say(mender, node, "took %" PRIu32 " clusters past its size off its chain",
               node->chain.keys - clusters);
    cut_chain(mender, node, clusters);
}

static int mend_size(struct mender *mender, struct fs_node *node)
{
    const struct fs_geometry *geometry = &mender->tree->geometry;
    uint32_t listed = fat_slot_size(&node->entry);
    uint32_t size =
        (uint32_t)min64(listed, (uint64_t)node->chain.keys * fs_cluster_bytes(geometry));
    int error = find_written_end(mender, node, &size);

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

static int mend_entry(struct mender *mender, struct fs_node *node)
{
    bool is_taken = node->stop == FS_STOP_TAKEN;

    if (fat_node_is_false_directory(node) || is_false_heir(mender, node)) {
        cut_chain(mender, node, 0);
        is_taken = true;
    }
    if (is_taken)
        note_guess(mender, node, "shares clusters with another file");
    else if (node->stop == FS_STOP_FREE)
        note_guess(mender, node, "points at free clusters");
    if (node->chain.keys == 0 && (is_taken || fs_node_was_freed(node) || node->directory)) {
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

static void find_surplus(struct mender *mender)
{
    EXTENTS_ALL (links, &mender->tree->table) {
        if (fs_link_of(links) != FS_LINK_BAD)
            extents_add(&mender->surplus, links.start, links.count);
        if (fs_is_cluster(&mender->tree->geometry, fs_link_of(links)))
            extents_add(&mender->led_to, fs_link_of(links), links.count);
    }
    EXTENTS_ALL (owned, &mender->tree->owners)
        extents_remove(&mender->surplus, owned.start, owned.count);
}

static int mend_nodes(struct mender *mender)
{
    struct fs_tree *tree = mender->tree;
    int error = 0;

    for (uint32_t id = FS_ROOT_ID; id < tree->nodes.count && !error; id++) {
        struct fs_node *node = fs_tree_node(tree, id);
        if (node && node->directory && node->directory->had_noise)
            note_guess(mender, node, "holds something other than directory entries");
        if (node && node->kind != FS_NODE_GONE && id != FS_ROOT_ID && !node->is_unlisted)
            error = mend_entry(mender, node);
    }
    ARRAY_EACH (node, &tree->nodes)
        if (*node && (*node)->directory && (*node)->kind != FS_NODE_GONE) {
            clear_way_for_dots(mender, *node);
            mend_twins(mender, (*node)->directory);
        }
    ARRAY_EACH (node, &tree->nodes)
        if (*node && (*node)->kind != FS_NODE_GONE && (*node)->id != FS_ROOT_ID && !(*node)->parent)
            ARRAY_PUSH(&mender->orphans, (*node)->id);
    return error;
}

int fat_mend(struct fs_tree *tree, struct fs_mending *mending)
{
    struct mender mender = {.tree = tree, .mending = mending};

    mending->edits = (struct edits){.base = tree->source};
    find_surplus(&mender);
    int error = mend_nodes(&mender);
    if (!error) {
        mender_gather_surplus(&mender);
        mender_name_orphans(&mender);
        error = mender_rewrite(&mender);
    }
    if (!error)
        fs_history_conclude(tree, &mender.table);
    extents_clear(&mender.surplus);
    extents_clear(&mender.led_to);
    extents_clear(&mender.table);
    ARRAY_FREE(&mender.orphans);
    return error;
}
