#include <inttypes.h>
#include <stdio.h>

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/fat32/slot.h"

#include "fs/fat32/orphans.h"

#define FOUND_NAME "FOUND   000"

/* Of a gathered chain until it is listed. No real entry has it. */
#define CHAIN_NAME "LOST?      "

static void append_clusters(struct fs_tree *tree, struct fs_node *node, uint32_t cluster,
                            uint32_t count)
{
    extents_set(&tree->owners, cluster, count, extent_tagged(node->id, node->chain.keys));
    extents_set(&node->chain, node->chain.keys, count, cluster);
    extents_remove(&tree->history.dropped, cluster, count);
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

/* Takes the chain that begins at `cluster` out of the surplus, as a file. */
static void gather_chain(struct mender *mender, uint32_t cluster)
{
    struct fs_tree *tree = mender->tree;
    uint32_t most = UINT32_MAX / fs_cluster_bytes(&tree->geometry);
    struct fs_slot entry = fat_slot_make(CHAIN_NAME, false, cluster, 0);
    struct fs_node *node = fs_node_create(tree, &entry, FS_WRITTEN_BEFORE);
    struct extent run;

    while (node->chain.keys < most && fs_is_cluster(&tree->geometry, cluster) &&
           extents_at(&mender->surplus, cluster, EXTENTS_END, &run)) {
        uint32_t link;
        uint32_t linked = max32(1, fs_links_run(&tree->table, cluster, &link));
        uint32_t count = min32(min32(linked, run.count), most - node->chain.keys);
        append_clusters(tree, node, cluster, count);
        extents_remove(&mender->surplus, cluster, count);
        cluster = count == linked ? link : FS_LINK_END;
    }
    uint32_t size = count_written(tree, node) * SECTOR_BYTES;
    uint32_t unwritten = node->chain.keys - fs_clusters_for(&tree->geometry, size);
    if (unwritten)
        mender_say(mender, NULL, "freed %" PRIu32 " lost clusters that hold no data", unwritten);
    fs_chains_cut(tree, node, node->chain.keys - unwritten);
    fat_slot_point(&entry, fat_slot_cluster(&entry), size);
    fs_node_set_entry(tree, node, &entry);
    ARRAY_PUSH(&mender->orphans, node->id);
}

void mender_gather_surplus(struct mender *mender)
{
    struct extents heads = {0};
    struct extent left;

    if (mender->mending->surplus == FS_SURPLUS_DROP)
        return;
    extents_merge(&heads, &mender->surplus);
    EXTENTS_ALL (lost, &mender->surplus)
        EXTENTS_EACH (links, &mender->tree->table, lost.start, extent_end(lost))
            if (fs_is_cluster(&mender->tree->geometry, fs_link_of(links)))
                extents_remove(&heads, fs_link_of(links), links.count);
    EXTENTS_ALL (head, &heads)
        for (uint32_t i = 0; i < head.count && !mender->tree->trouble; i++)
            gather_chain(mender, head.start + i);
    extents_clear(&heads);
    /* What is left runs in circles, or is the rest of a chain too long for one file. */
    while (!mender->tree->trouble && extents_next(&mender->surplus, 0, EXTENTS_END, &left))
        gather_chain(mender, left.start);
}

/* A cluster that holds nothing that the FAT or any node cares for; 0 if there is none. */
static uint32_t find_free_cluster(const struct fs_tree *tree)
{
    uint32_t end = tree->geometry.cluster_end;
    struct extent stretch;

    for (uint32_t cluster = FS_FIRST_CLUSTER; cluster < end; cluster += stretch.count)
        if (!extents_at(&tree->table, cluster, end, &stretch) &&
            !extents_at(&tree->owners, cluster, end, &stretch))
            return cluster;
    return 0;
}

/* Lists a node at the end of a directory. False if there is no room for that. */
static bool list(struct fs_tree *tree, struct fs_node *parent, struct fs_node *node)
{
    struct fs_directory *directory = parent->directory;
    /* A directory that has lost its "." and ".." gets them back when it is rewritten. */
    uint32_t slot =
        max32(fat_slots_used(directory->slots, directory->held), fat_count_dots(parent->id));

    if (slot == FAT_MAX_SLOTS)
        return false;
    if (slot / FS_SECTOR_SLOTS >= parent->chain.keys * tree->geometry.cluster_sectors) {
        uint32_t cluster = find_free_cluster(tree);
        if (!cluster)
            return false;
        append_clusters(tree, parent, cluster, 1);
    }
    if (slot >= directory->held)
        fs_directory_hold(tree, parent, directory->held + FS_SECTOR_SLOTS);
    directory->slots[slot] = node->entry;
    fs_node_attach(tree, node, parent, slot);
    return true;
}

static struct fs_node *make_found(struct fs_tree *tree, struct fs_node *root)
{
    uint32_t cluster = find_free_cluster(tree);
    struct fs_slot entry = fat_slot_make(FOUND_NAME, true, cluster, 0);

    if (!cluster)
        return NULL;
    struct fs_node *found = fs_node_create(tree, &entry, FS_WRITTEN_BEFORE);
    append_clusters(tree, found, cluster, 1);
    fs_directory_hold(tree, found, FS_SECTOR_SLOTS);
    found->directory->slots[0] = fat_slot_make(".          ", true, cluster, 0);
    found->directory->slots[1] = fat_slot_make("..         ", true, 0, 0);
    if (list(tree, root, found))
        return found;
    fs_node_destroy(tree, found);
    return NULL;
}

/* Null if it cannot be made, or a file has its name. */
static struct fs_node *open_found(struct fs_tree *tree)
{
    struct fs_node *root = fs_tree_node(tree, FS_ROOT_ID);

    for (uint32_t slot = 0; slot < root->directory->held; slot++) {
        struct fs_node *node = fs_tree_node(tree, root->directory->children[slot]);
        if (node && memcmp(node->entry.bytes, FOUND_NAME, FAT_SHORT_NAME_BYTES) == 0)
            return node->directory ? node : NULL;
    }
    return make_found(tree, root);
}

/* Names are a letter and a number of seven digits. */
static unsigned long first_unused_number(const struct fs_directory *directory)
{
    unsigned long number = 0;

    for (uint32_t slot = 0; slot < directory->held; slot++) {
        char digits[8] = "";
        memcpy(digits, directory->slots[slot].bytes + 1, sizeof digits - 1);
        if (strspn(digits, "0123456789") == sizeof digits - 1)
            number = (unsigned long)max64(number, strtoul(digits, NULL, 10) + 1);
    }
    return number;
}

static bool is_empty(const struct fs_node *node)
{
    for (uint32_t slot = 0; node->directory && slot < node->directory->held; slot++)
        if (node->directory->children[slot])
            return false;
    return node->directory || node->chain.keys == 0;
}

static bool name_orphan(struct mender *mender, struct fs_node *found, struct fs_node *node,
                        unsigned long number)
{
    char name[FAT_SHORT_NAME_BYTES + 1];
    bool is_chain = memcmp(node->entry.bytes, CHAIN_NAME, FAT_SHORT_NAME_BYTES) == 0;

    (void)snprintf(name, sizeof name, "%c%07lu%s", node->directory ? 'D' : 'F', number % 10000000,
                   node->directory ? "   " : "CHK");
    memcpy(node->entry.bytes, name, FAT_SHORT_NAME_BYTES);
    if (!list(mender->tree, found, node))
        return false;
    mender_say(mender, node, "gave this name to a %s that had none",
               node->directory ? "directory" : "chain of clusters");
    mender_scrub(mender, node, is_chain);
    return true;
}

static void drop_tree(struct fs_tree *tree, struct fs_node *node)
{
    for (uint32_t slot = 0; node->directory && slot < node->directory->held; slot++)
        if (node->directory->children[slot])
            drop_tree(tree, fs_tree_node(tree, node->directory->children[slot]));
    node->kind = FS_NODE_GONE;
}

void mender_name_orphans(struct mender *mender)
{
    struct fs_node *found = NULL;
    unsigned long number = 0;
    bool has_room = true;

    ARRAY_EACH (id, &mender->orphans) {
        struct fs_node *node = fs_tree_node(mender->tree, *id);
        if (is_empty(node) || (node->is_unlisted && mender->mending->surplus == FS_SURPLUS_DROP)) {
            drop_tree(mender->tree, node);
            continue;
        }
        if (!found && has_room && (found = open_found(mender->tree)))
            number = first_unused_number(found->directory);
        has_room = has_room && found && name_orphan(mender, found, node, number++);
    }
    if (!has_room) {
        mender_say(mender, NULL, "no room in /FOUND.000: data without a name stays allocated");
        (void)snprintf(mender->mending->guess, sizeof mender->mending->guess,
                       "there is no room to name its lost clusters");
    }
}
