/* Gives names under /FOUND.000 to data that has none. */
#include <inttypes.h>
#include <stdio.h>

#include "fat/mender.h"

#define FOUND_NAME "FOUND   000"

/* Of a gathered chain until it is listed. No real entry has it. */
#define CHAIN_NAME "LOST?      "

static void append_clusters(struct fat_tree *tree, struct fat_node *node, uint32_t cluster,
                            uint32_t count)
{
    extents_set(&tree->owners, cluster, count, extent_tagged(node->id, node->chain.keys));
    extents_set(&node->chain, node->chain.keys, count, cluster);
    extents_remove(&tree->history.dropped, cluster, count);
}

/* A chain's length up to its last sector that is not a hole, dead, slack or abandoned. */
static uint32_t count_written(const struct fat_tree *tree, const struct fat_node *node)
{
    uint32_t written = 0;
    struct extent run;

    for (uint32_t at = 0; fat_tree_locate(tree, node, at, &run); at += run.count) {
        uint32_t hole = fat_source_hole(&tree->source, run.start);
        if (hole) {
            run.count = min32(run.count, hole);
        } else if (!extents_at(&tree->history.dead, run.start, extent_end(run), &run) &&
                   !extents_at(&tree->history.slack, run.start, extent_end(run), &run)) {
            uint64_t reading = 0;
            extents_get(&tree->history.unclaimed, run.start, &reading);
            run.count = 1;
            written = fat_is_abandoned(reading) ? written : at + 1;
        }
    }
    return written;
}

/* Takes the chain that begins at `cluster` out of the surplus, as a file. */
static void gather_chain(struct mender *mender, uint32_t cluster)
{
    struct fat_tree *tree = mender->tree;
    uint32_t most = UINT32_MAX / fat_cluster_bytes(&tree->geometry);
    struct fat_slot entry = fat_slot_make(CHAIN_NAME, false, cluster, 0);
    struct fat_node *node = fat_node_create(tree, &entry, FAT_WRITTEN_BEFORE);
    struct extent run;

    while (node->chain.keys < most && fat_is_cluster(&tree->geometry, cluster) &&
           extents_at(&mender->surplus, cluster, EXTENTS_END, &run)) {
        uint32_t link;
        uint32_t linked = max32(1, fat_table_run(&tree->table, cluster, &link));
        uint32_t count = min32(min32(linked, run.count), most - node->chain.keys);
        append_clusters(tree, node, cluster, count);
        extents_remove(&mender->surplus, cluster, count);
        cluster = count == linked ? link : FAT_END;
    }
    uint32_t size = count_written(tree, node) * SECTOR_BYTES;
    uint32_t unwritten = node->chain.keys - fat_clusters_for(&tree->geometry, size);
    if (unwritten)
        mender_say(mender, NULL, "freed %" PRIu32 " lost clusters that hold no data", unwritten);
    fat_chains_cut(tree, node, node->chain.keys - unwritten);
    fat_slot_point(&node->entry, fat_slot_cluster(&entry), size);
    ARRAY_PUSH(&mender->orphans, node->id);
}

void mender_gather_surplus(struct mender *mender)
{
    struct extents heads = {0};
    struct extent left;

    if (mender->mending->surplus == FAT_SURPLUS_DROP)
        return;
    extents_merge(&heads, &mender->surplus);
    EXTENTS_ALL (lost, &mender->surplus)
        EXTENTS_EACH (links, &mender->tree->table, lost.start, extent_end(lost))
            if (fat_is_cluster(&mender->tree->geometry, fat_link_of(links)))
                extents_remove(&heads, fat_link_of(links), links.count);
    EXTENTS_ALL (head, &heads)
        for (uint32_t i = 0; i < head.count && !mender->tree->trouble; i++)
            gather_chain(mender, head.start + i);
    extents_clear(&heads);
    /* What is left runs in circles, or is the rest of a chain too long for one file. */
    while (!mender->tree->trouble && extents_next(&mender->surplus, 0, EXTENTS_END, &left))
        gather_chain(mender, left.start);
}

/* A cluster that holds nothing that the FAT or any node cares for; 0 if there is none. */
static uint32_t find_free_cluster(const struct fat_tree *tree)
{
    uint32_t end = tree->geometry.cluster_end;
    struct extent stretch;

    for (uint32_t cluster = FAT_FIRST_CLUSTER; cluster < end; cluster += stretch.count)
        if (!extents_at(&tree->table, cluster, end, &stretch) &&
            !extents_at(&tree->owners, cluster, end, &stretch))
            return cluster;
    return 0;
}

/* Lists a node at the end of a directory. False if there is no room for that. */
static bool list(struct fat_tree *tree, struct fat_node *parent, struct fat_node *node)
{
    struct fat_directory *directory = parent->directory;
    /* A directory that has lost its "." and ".." gets them back when it is rewritten. */
    uint32_t slot =
        max32(fat_slots_used(directory->slots, directory->held), fat_count_dots(parent->id));

    if (slot == FAT_MAX_SLOTS)
        return false;
    if (slot / FAT_SECTOR_SLOTS >= parent->chain.keys * tree->geometry.cluster_sectors) {
        uint32_t cluster = find_free_cluster(tree);
        if (!cluster)
            return false;
        append_clusters(tree, parent, cluster, 1);
    }
    if (slot >= directory->held)
        fat_directory_hold(tree, parent, directory->held + FAT_SECTOR_SLOTS);
    directory->slots[slot] = node->entry;
    fat_node_attach(tree, node, parent, slot);
    return true;
}

static struct fat_node *make_found(struct fat_tree *tree, struct fat_node *root)
{
    uint32_t cluster = find_free_cluster(tree);
    struct fat_slot entry = fat_slot_make(FOUND_NAME, true, cluster, 0);

    if (!cluster)
        return NULL;
    struct fat_node *found = fat_node_create(tree, &entry, FAT_WRITTEN_BEFORE);
    append_clusters(tree, found, cluster, 1);
    fat_directory_hold(tree, found, FAT_SECTOR_SLOTS);
    found->directory->slots[0] = fat_slot_make(".          ", true, cluster, 0);
    found->directory->slots[1] = fat_slot_make("..         ", true, 0, 0);
    if (list(tree, root, found))
        return found;
    fat_node_destroy(tree, found);
    return NULL;
}

/* Null if it cannot be made, or a file has its name. */
static struct fat_node *open_found(struct fat_tree *tree)
{
    struct fat_node *root = fat_tree_node(tree, FAT_ROOT_ID);

    for (uint32_t slot = 0; slot < root->directory->held; slot++) {
        struct fat_node *node = fat_tree_node(tree, root->directory->children[slot]);
        if (node && memcmp(node->entry.bytes, FOUND_NAME, FAT_SHORT_NAME_BYTES) == 0)
            return node->directory ? node : NULL;
    }
    return make_found(tree, root);
}

/* Names are a letter and a number of seven digits. */
static unsigned long first_unused_number(const struct fat_directory *directory)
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

static bool is_empty(const struct fat_node *node)
{
    for (uint32_t slot = 0; node->directory && slot < node->directory->held; slot++)
        if (node->directory->children[slot])
            return false;
    return node->directory || node->chain.keys == 0;
}

static bool name_orphan(struct mender *mender, struct fat_node *found, struct fat_node *node,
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

static void drop_tree(struct fat_tree *tree, struct fat_node *node)
{
    for (uint32_t slot = 0; node->directory && slot < node->directory->held; slot++)
        if (node->directory->children[slot])
            drop_tree(tree, fat_tree_node(tree, node->directory->children[slot]));
    node->kind = FAT_NODE_GONE;
}

void mender_name_orphans(struct mender *mender)
{
    struct fat_node *found = NULL;
    unsigned long number = 0;
    bool has_room = true;

    ARRAY_EACH (id, &mender->orphans) {
        struct fat_node *node = fat_tree_node(mender->tree, *id);
        if (is_empty(node) || (node->is_unlisted && mender->mending->surplus == FAT_SURPLUS_DROP)) {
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
