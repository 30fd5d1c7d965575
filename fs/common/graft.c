#include "fs/common/graft.h"

#include "fs/common/nodes.h"

struct fs_node *fs_next_child(const struct fs_tree *tree, const struct fs_node *parent,
                              uint32_t *index)
{
    while (parent->directory && *index < parent->directory->held)
        if (parent->directory->children[(*index)++])
            return fs_tree_node(tree, parent->directory->children[*index - 1]);
    return NULL;
}

/* From valid UTF-8, as fs_format.name_entry gives it. `units` ends with a 0. */
static void decode_name(const char *name, uint16_t units[FS_NAME_UNITS + 1])
{
    const uint8_t *next = (const uint8_t *)name;
    size_t count = 0;

    while (*next && count + (*next >= 0xF0) < FS_NAME_UNITS) {
        unsigned more = (*next >= 0xC0 ? 1U : 0) + (*next >= 0xE0) + (*next >= 0xF0);
        uint32_t code = *next++ & (more ? 0x3FU >> more : 0x7FU);
        for (; more > 0 && *next; more--)
            code = code << 6 | (*next++ & 0x3FU);
        if (code >= 0x10000)
            units[count++] = (uint16_t)(0xD800 + ((code - 0x10000) >> 10));
        units[count++] = (uint16_t)(code >= 0x10000 ? 0xDC00 + (code & 0x3FF) : code);
    }
    units[count] = 0;
}

/* In every format, a slot that begins with 0 and all after it are unused. */
static uint32_t count_used(const struct fs_directory *directory)
{
    uint32_t used = directory->held;

    while (used > 0 && directory->slots[used - 1].bytes[0] == 0)
        used--;
    return used;
}

static void append_slots(struct fs_tree *tree, struct fs_node *node, const struct fs_slot *slots,
                         uint32_t count)
{
    uint32_t used = count_used(node->directory);
    uint32_t clusters =
        max32(1, fs_clusters_for(&tree->geometry, (uint64_t)(used + count) * FS_SLOT_BYTES));

    if (used + count > node->directory->held)
        fs_directory_hold(tree, node, round_up32(used + count, FS_SECTOR_SLOTS));
    for (uint32_t i = 0; i < count; i++)
        node->directory->slots[used + i] = slots[i];
    if (clusters > node->chain.keys)
        extents_set(&node->chain, node->chain.keys, clusters - node->chain.keys, FS_FIRST_CLUSTER);
}

struct fs_node *fs_graft(struct fs_tree *tree, struct fs_node *parent, const struct fs_tree *other,
                         const struct fs_node *node, const char *name)
{
    uint16_t units[FS_NAME_UNITS + 1];
    uint32_t used = count_used(parent->directory);
    struct fs_entry entry = {0};

    if (name)
        decode_name(name, units);
    tree->format->copy_entry(fs_tree_node(other, node->parent)->directory, node->slot,
                             name ? units : NULL, parent->directory, &entry);
    if (used + entry.count > tree->format->most_directory_slots) {
        tree->trouble = "one of its directories is full";
        return NULL;
    }
    append_slots(tree, parent, entry.slots, entry.count);
    struct fs_node *copy = fs_node_create(tree, &node->entry, 0);
    copy->parent = parent->id;
    copy->slot = used + entry.own;
    parent->directory->children[copy->slot] = copy->id;
    if (node->directory)
        append_slots(tree, copy, node->directory->slots,
                     min32(tree->format->dot_slots, node->directory->held));
    else if (node->chain.keys > 0)
        extents_set(&copy->chain, 0, node->chain.keys, FS_FIRST_CLUSTER);
    return copy;
}

void fs_prune(struct fs_tree *tree, struct fs_node *node)
{
    struct fs_directory *directory = fs_tree_node(tree, node->parent)->directory;

    tree->format->erase_entry(directory, node->slot);
    directory->children[node->slot] = 0;
    EXTENTS_ALL (run, &node->chain)
        extents_remove(&tree->owners, (uint32_t)run.value, run.count);
    node->parent = 0;
    node->kind = FS_NODE_GONE;
}
