/* Brings each entry into line with its chain. */
#include "fat/mend.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "fat/mender.h"

#define PATH_BYTES 900

void mender_say(struct mender *mender, const struct fat_node *node, const char *format, ...)
{
    char path[PATH_BYTES] = "";
    char change[256];
    va_list arguments;

    if (node)
        fat_tree_path(mender->tree, node, path, sizeof path);
    va_start(arguments, format);
    (void)vsnprintf(change, sizeof change, format, arguments);
    va_end(arguments);
    report_notice(&mender->mending->report, "%s: %s%s%s", mender->mending->subject, path,
                  node ? ": " : "", change);
    mender->mending->changes++;
}

static void note_guess(struct mender *mender, const struct fat_node *node, const char *damage)
{
    char path[PATH_BYTES];

    if (mender->mending->guess[0])
        return;
    fat_tree_path(mender->tree, node, path, sizeof path);
    (void)snprintf(mender->mending->guess, sizeof mender->mending->guess, "%s %s", path, damage);
}

static uint64_t zero_out(struct mender *mender, struct extents *set, struct extent sectors)
{
    fat_edits_zero(&mender->mending->edits, sectors.start, sectors.count);
    extents_remove(set, sectors.start, sectors.count);
    return sector_offset(sectors.count);
}

void mender_scrub(struct mender *mender, const struct fat_node *node, bool is_nameless)
{
    struct fat_history *history = &mender->tree->history;
    uint32_t end = (uint32_t)divide_up(fat_slot_size(&node->entry), SECTOR_BYTES);
    uint64_t zeroed = 0;
    struct extent run;

    for (uint32_t at = 0; at < end && fat_tree_locate(mender->tree, node, at, &run);
         at += run.count) {
        run.count = min32(run.count, end - at);
        EXTENTS_EACH (dead, &history->dead, run.start, extent_end(run))
            zeroed += zero_out(mender, &history->dead, dead);
        EXTENTS_EACH (old, &history->unclaimed, run.start, extent_end(run))
            if (is_nameless && fat_is_abandoned(old.value))
                zeroed += zero_out(mender, &history->unclaimed, old);
    }
    if (zeroed)
        mender_say(mender, node, "zeroed %" PRIu64 " bytes that were never written", zeroed);
}

static void unlist(struct mender *mender, struct fat_node *node)
{
    if (!node->parent)
        return;
    fat_tree_node(mender->tree, node->parent)->directory->slots[node->slot].bytes[0] = FAT_DELETED;
    fat_node_detach(mender->tree, node);
}

static void set_entry(struct mender *mender, struct fat_node *node, uint32_t size_bytes)
{
    fat_slot_point(&node->entry, node->chain.keys ? fat_slot_cluster(&node->entry) : 0, size_bytes);
    if (node->parent)
        fat_tree_node(mender->tree, node->parent)->directory->slots[node->slot] = node->entry;
}

/*
 * How far a file's data runs on past its size. Appends come in order, so a sector that was written
 * before the one in front of it is another file's.
 */
static int find_written_end(struct mender *mender, const struct fat_node *node,
                            uint32_t *size_bytes)
{
    const struct fat_tree *tree = mender->tree;
    uint32_t end = *size_bytes / SECTOR_BYTES;
    uint32_t last = 0;
    uint64_t clock = FAT_FIRST_READING;
    struct extent run;
    uint8_t tail[SECTOR_BYTES];

    while (end < UINT32_MAX / SECTOR_BYTES && fat_tree_locate(tree, node, end, &run) &&
           extents_at(&tree->history.unclaimed, run.start, extent_end(run), &run) &&
           run.value >= clock && !fat_source_hole(&tree->source, run.start)) {
        clock = run.value;
        end++;
        last = run.start;
    }
    if (!last)
        return 0;
    /* Clients pad the last sector with zeros. */
    int error = fat_source_read(&tree->source, tail, last, 1);
    uint32_t length = SECTOR_BYTES;
    while (!error && length > 0 && tail[length - 1] == 0)
        length--;
    *size_bytes = max32(*size_bytes, (end - 1) * SECTOR_BYTES + length);
    return error;
}

/* The entry may be an out-of-date one, so what it gives up is kept, like any lost chain. */
static void cut_chain(struct mender *mender, struct fat_node *node, uint32_t clusters)
{
    EXTENTS_EACH (run, &node->chain, clusters, EXTENTS_END)
        extents_add(&mender->surplus, (uint32_t)run.value, run.count);
    fat_chains_cut(mender->tree, node, clusters);
}

static void trim_chain(struct mender *mender, struct fat_node *node, uint32_t clusters)
{
    mender_say(mender, node, "took %" PRIu32 " clusters past its size off its chain",
               node->chain.keys - clusters);
    cut_chain(mender, node, clusters);
}

static int mend_size(struct mender *mender, struct fat_node *node)
{
    const struct fat_geometry *geometry = &mender->tree->geometry;
    uint32_t listed = fat_slot_size(&node->entry);
    uint32_t size =
        (uint32_t)min64(listed, (uint64_t)node->chain.keys * fat_cluster_bytes(geometry));
    int error = find_written_end(mender, node, &size);

    if (size != listed)
        mender_say(mender, node, "set its size from %" PRIu32 " to the %" PRIu32 " bytes it holds",
                   listed, size);
    if (node->chain.keys > fat_clusters_for(geometry, size))
        trim_chain(mender, node, fat_clusters_for(geometry, size));
    set_entry(mender, node, size);
    mender_scrub(mender, node, false);
    return error;
}

/*
 * Whether an entry has come by the clusters of a file that has no name on the disk just now, which
 * its size would cut short: it is known to be stale, or new data runs on into its first cluster.
 */
static bool is_false_heir(const struct mender *mender, const struct fat_node *node)
{
    const struct fat_tree *tree = mender->tree;
    uint32_t first = fat_slot_cluster(&node->entry);

    if (node->directory || node->chain.keys == 0)
        return false;
    return fat_node_is_stale(node) ||
           (extents_overlap(&mender->led_to, first, 1) &&
            extents_overlap(&tree->history.unclaimed, fat_cluster_sector(&tree->geometry, first),
                            1));
}

static int mend_entry(struct mender *mender, struct fat_node *node)
{
    bool is_taken = node->stop == FAT_STOP_TAKEN;

    if (fat_node_is_false_directory(node) || is_false_heir(mender, node)) {
        cut_chain(mender, node, 0);
        is_taken = true;
    }
    if (is_taken)
        note_guess(mender, node, "shares clusters with another file");
    else if (node->stop == FAT_STOP_FREE)
        note_guess(mender, node, "points at free clusters");
    if (node->chain.keys == 0 && (is_taken || fat_node_was_freed(node) || node->directory)) {
        mender_say(mender, node, "removed the entry: %s",
                   is_taken ? "its clusters have a newer name" : "its clusters are free");
        unlist(mender, node);
        fat_node_destroy(mender->tree, node);
        return 0;
    }
    if (node->stop != FAT_STOP_END)
        mender_say(mender, node, "ended its chain after %" PRIu32 " clusters", node->chain.keys);
    node->stop = FAT_STOP_END;
    if (!node->directory)
        return mend_size(mender, node);
    set_entry(mender, node, 0);
    return 0;
}

/* By name, and within one name the newest first. */
static int compare_entries(const void *left, const void *right)
{
    const struct fat_node *a = *(struct fat_node *const *)left;
    const struct fat_node *b = *(struct fat_node *const *)right;
    int order = memcmp(a->entry.bytes, b->entry.bytes, FAT_SHORT_NAME_BYTES);

    if (order)
        return order;
    if (a->changed_at != b->changed_at)
        return a->changed_at > b->changed_at ? -1 : 1;
    return a->slot < b->slot ? -1 : 1;
}

static void mend_twins(struct mender *mender, const struct fat_directory *directory)
{
    struct fat_node **nodes = memory_zeroed(directory->held, sizeof(struct fat_node *));
    size_t count = 0;

    for (uint32_t slot = 0; slot < directory->held; slot++)
        if (directory->children[slot])
            nodes[count++] = fat_tree_node(mender->tree, directory->children[slot]);
    qsort(nodes, count, sizeof(struct fat_node *), compare_entries);
    for (size_t i = 1; i < count; i++) {
        if (!fat_slot_same_name(&nodes[i]->entry, &nodes[i - 1]->entry))
            continue;
        mender_say(mender, nodes[i], "removed the older of two entries with this name");
        unlist(mender, nodes[i]);
    }
    free(nodes);
}

/* The first two slots are for "." and "..", and only they are. */
static void clear_way_for_dots(struct mender *mender, struct fat_node *node)
{
    struct fat_directory *directory = node->directory;

    for (uint32_t slot = 0; slot < directory->held; slot++) {
        enum fat_slot_kind kind = fat_slot_kind(&directory->slots[slot]);
        struct fat_node *child = fat_tree_node(mender->tree, directory->children[slot]);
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
        if (fat_link_of(links) != FAT_BAD)
            extents_add(&mender->surplus, links.start, links.count);
        if (fat_is_cluster(&mender->tree->geometry, fat_link_of(links)))
            extents_add(&mender->led_to, fat_link_of(links), links.count);
    }
    EXTENTS_ALL (owned, &mender->tree->owners)
        extents_remove(&mender->surplus, owned.start, owned.count);
}

static int mend_nodes(struct mender *mender)
{
    struct fat_tree *tree = mender->tree;
    int error = 0;

    for (uint32_t id = FAT_ROOT_ID; id < tree->nodes.count && !error; id++) {
        struct fat_node *node = fat_tree_node(tree, id);
        if (node && node->directory && node->directory->had_noise)
            note_guess(mender, node, "holds something other than directory entries");
        if (node && node->kind != FAT_NODE_GONE && id != FAT_ROOT_ID && !node->is_unlisted)
            error = mend_entry(mender, node);
    }
    ARRAY_EACH (node, &tree->nodes)
        if (*node && (*node)->directory && (*node)->kind != FAT_NODE_GONE) {
            clear_way_for_dots(mender, *node);
            mend_twins(mender, (*node)->directory);
        }
    ARRAY_EACH (node, &tree->nodes)
        if (*node && (*node)->kind != FAT_NODE_GONE && (*node)->id != FAT_ROOT_ID &&
            !(*node)->parent)
            ARRAY_PUSH(&mender->orphans, (*node)->id);
    return error;
}

int fat_mend(struct fat_tree *tree, struct fat_mending *mending)
{
    struct mender mender = {.tree = tree, .mending = mending};

    mending->edits = (struct fat_edits){.base = tree->source};
    find_surplus(&mender);
    int error = mend_nodes(&mender);
    if (!error) {
        mender_gather_surplus(&mender);
        mender_name_orphans(&mender);
        error = mender_rewrite(&mender);
    }
    if (!error)
        fat_history_conclude(tree, &mender.table);
    extents_clear(&mender.surplus);
    extents_clear(&mender.led_to);
    extents_clear(&mender.table);
    ARRAY_FREE(&mender.orphans);
    return error;
}
