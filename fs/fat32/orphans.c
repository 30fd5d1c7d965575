#include <stdio.h>

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/common/orphans.h"
#include "fs/fat32/slot.h"

#include "fs/fat32/orphans.h"

#define FOUND_NAME "FOUND   000"

/* Of a gathered chain until it is listed. No real entry has it. */
#define CHAIN_NAME "LOST?      "

/* Takes the chain that begins at `cluster` out of the surplus, as a file. */
static void gather_chain(struct mender *mender, uint32_t cluster)
{
    struct fs_tree *tree = mender->tree;
    uint32_t most = UINT32_MAX / fs_cluster_bytes(&tree->geometry);
    struct fs_slot entry = fat_slot_make(CHAIN_NAME, false, cluster, 0);
    struct fs_node *node = fs_node_create(tree, &entry, FS_WRITTEN_BEFORE);

    mender_take_chain(mender, node, &tree->table, cluster, most);
    fat_slot_point(&entry, cluster, (uint32_t)mender_add_orphan(mender, node));
    fs_node_set_entry(tree, node, &entry);
}

void fat_gather_surplus(struct mender *mender)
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

/* Lists a node at the end of a directory. False if there is no room for that. */
static bool list(struct mender *mender, struct fs_node *parent, struct fs_node *node)
{
    struct fs_directory *directory = parent->directory;
    /* A directory that has lost its "." and ".." gets them back when it is rewritten. */
    uint32_t slot =
        max32(fat_slots_used(directory->slots, directory->held), fat_count_dots(parent->id));

    if (!mender_make_room(mender, parent, slot + 1))
        return false;
    directory->slots[slot] = node->entry;
    fs_node_attach(mender->tree, node, parent, slot);
    return true;
}

static struct fs_node *make_found(struct mender *mender, struct fs_node *root)
{
    struct fs_tree *tree = mender->tree;
    uint32_t cluster = mender_find_free_cluster(tree);
    struct fs_slot entry = fat_slot_make(FOUND_NAME, true, cluster, 0);

    if (!cluster)
        return NULL;
    struct fs_node *found = fs_node_create(tree, &entry, FS_WRITTEN_BEFORE);
    mender_append(mender, found, cluster, 1);
    fs_directory_hold(tree, found, FS_SECTOR_SLOTS);
    found->directory->slots[0] = fat_slot_make(".          ", true, cluster, 0);
    found->directory->slots[1] = fat_slot_make("..         ", true, 0, 0);
    if (list(mender, root, found))
        return found;
    fs_node_destroy(tree, found);
    return NULL;
}

/* Null if it cannot be made, or a file has its name. */
static struct fs_node *find_found(struct mender *mender)
{
    struct fs_tree *tree = mender->tree;
    struct fs_node *root = fs_tree_node(tree, FS_ROOT_ID);

    for (uint32_t slot = 0; slot < root->directory->held; slot++) {
        struct fs_node *node = fs_tree_node(tree, root->directory->children[slot]);
        if (node && memcmp(node->entry.bytes, FOUND_NAME, FAT_SHORT_NAME_BYTES) == 0)
            return node->directory ? node : NULL;
    }
    return make_found(mender, root);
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

static struct fs_node *open_found(struct mender *mender, uint32_t *number)
{
    struct fs_node *found = find_found(mender);

    /* Without a free cluster, the root may still have free slots. */
    if (!found)
        found = fs_tree_node(mender->tree, FS_ROOT_ID);
    *number = (uint32_t)first_unused_number(found->directory);
    return found;
}

static bool name_orphan(struct mender *mender, struct fs_node *found, struct fs_node *node,
                        uint32_t number)
{
    char name[FAT_SHORT_NAME_BYTES + 1];
    bool is_chain = memcmp(node->entry.bytes, CHAIN_NAME, FAT_SHORT_NAME_BYTES) == 0;

    (void)snprintf(name, sizeof name, "%c%07u%s", node->directory ? 'D' : 'F', number % 10000000,
                   node->directory ? "   " : "CHK");
    memcpy(node->entry.bytes, name, FAT_SHORT_NAME_BYTES);
    if (!list(mender, found, node))
        return false;
    mender_scrub(mender, node, is_chain);
    return true;
}

void fat_name_orphans(struct mender *mender)
{
    mender_name_orphans(mender, &(struct mender_naming){open_found, name_orphan});
}
