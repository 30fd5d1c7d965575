/* The life of a node: made, listed in a directory, taken out of it, gone. */
#include "fat/follow.h"

void fat_node_change(struct fat_tree *tree, struct fat_node *node, enum fat_change change)
{
    if (!node->changes)
        ARRAY_PUSH(&tree->changed, node->id);
    node->changes |= (uint8_t)change;
}

struct fat_node *fat_node_create(struct fat_tree *tree, const struct fat_slot *entry,
                                 uint64_t written_at)
{
    struct fat_node *node = memory_zeroed(1, sizeof *node);

    if (tree->free_ids.count > 0) {
        node->id = tree->free_ids.items[--tree->free_ids.count];
        tree->nodes.items[node->id] = node;
    } else {
        node->id = (uint32_t)tree->nodes.count;
        ARRAY_PUSH(&tree->nodes, node);
    }
    if (tree->nodes.count > FAT_MAX_NODES)
        tree->trouble = "it has too many files";
    node->entry = *entry;
    node->written_at = node->changed_at = written_at;
    node->rewalk_from = node->reshaped_from = FAT_UNCHANGED;
    node->kind = FAT_NODE_FILE;
    if (fat_slot_kind(entry) == FAT_SLOT_DIRECTORY) {
        node->kind = FAT_NODE_DIRECTORY;
        node->directory = memory_zeroed(1, sizeof *node->directory);
    }
    fat_node_change(tree, node, FAT_CHANGED_PLACE);
    fat_chains_queue(tree, node, 0);
    return node;
}

bool fat_node_is_above(const struct fat_tree *tree, const struct fat_node *node,
                       const struct fat_node *other)
{
    while (node->directory && other && other != node)
        other = fat_tree_node(tree, other->parent);
    return other == node;
}

void fat_node_attach(struct fat_tree *tree, struct fat_node *node, struct fat_node *parent,
                     uint32_t slot)
{
    uint32_t depth = 0;

    node->parent = parent->id;
    node->slot = slot;
    node->entry = parent->directory->slots[slot];
    parent->directory->children[slot] = node->id;
    fat_node_change(tree, node, FAT_CHANGED_PLACE);
    while (node->directory && parent && ++depth <= FAT_MAX_DEPTH)
        parent = fat_tree_node(tree, parent->parent);
    if (depth > FAT_MAX_DEPTH)
        tree->trouble = "its directories nest too deeply";
}

void fat_node_detach(struct fat_tree *tree, struct fat_node *node)
{
    fat_tree_node(tree, node->parent)->directory->children[node->slot] = 0;
    node->parent = 0;
    fat_node_change(tree, node, FAT_CHANGED_PLACE);
    ARRAY_PUSH(&tree->detached, node->id);
    tree->ownership_changed = true;
}

void fat_node_destroy(struct fat_tree *tree, struct fat_node *node)
{
    if (!node->directory)
        fat_history_note_end(tree, node);
    fat_chains_cut(tree, node, 0);
    node->kind = FAT_NODE_GONE;
    fat_node_change(tree, node, FAT_CHANGED_PLACE);
}

void fat_node_free(struct fat_node *node)
{
    if (node->directory) {
        free(node->directory->slots);
        free(node->directory->children);
        free(node->directory);
    }
    extents_clear(&node->chain);
    free(node);
}

/* Makes a directory hold exactly `slots`: new ones are empty, and lost ones lose their nodes. */
void fat_directory_hold(struct fat_tree *tree, struct fat_node *node, uint32_t slots)
{
    struct fat_directory *directory = node->directory;

    for (uint32_t slot = slots; slot < directory->held; slot++)
        if (directory->children[slot])
            fat_node_detach(tree, fat_tree_node(tree, directory->children[slot]));
    directory->slots = memory_resize(directory->slots, slots, sizeof *directory->slots);
    directory->children = memory_resize(directory->children, slots, sizeof *directory->children);
    for (uint32_t slot = directory->held; slot < slots; slot++) {
        directory->slots[slot] = (struct fat_slot){0};
        directory->children[slot] = 0;
    }
    tree->held_slots += slots - directory->held;
    directory->held = slots;
    fat_node_change(tree, node, FAT_CHANGED_SLOTS);
    if (tree->held_slots > FAT_MAX_HELD_SLOTS)
        tree->trouble = "its directories are too large";
}

struct fat_node *fat_tree_parent(const struct fat_tree *tree, const struct fat_node *node)
{
    uint64_t owner;

    if (node->parent || node->id == FAT_ROOT_ID || !node->directory || !node->directory->held)
        return fat_tree_node(tree, node->parent);
    if (!extents_get(&tree->owners, fat_slot_cluster(&node->directory->slots[1]), &owner))
        return NULL;
    struct fat_node *parent = fat_tree_node(tree, extent_tag(owner));
    return parent->directory ? parent : NULL;
}

void fat_tree_path(const struct fat_tree *tree, const struct fat_node *node, char *path,
                   size_t path_bytes)
{
    char *const end = path + path_bytes - 1;
    char *start = end;

    *end = '\0';
    /* The room bounds the loop, even where ".." entries lead in a circle. */
    for (; node && node->id != FAT_ROOT_ID; node = fat_tree_parent(tree, node)) {
        char name[FAT_NAME_BYTES] = "";
        if (node->parent)
            fat_slots_name(fat_tree_node(tree, node->parent)->directory->slots, node->slot, name);
        size_t length = strlen(name);
        if (length >= (size_t)(start - path))
            break;
        for (size_t i = length; i > 0; i--)
            *--start = name[i - 1];
        *--start = '/';
    }
    if (start == end)
        *--start = '/';
    memmove(path, start, (size_t)(end - start) + 1);
}
