#include "fs/common/nodes.h"

void fs_node_change(struct fs_tree *tree, struct fs_node *node, enum fs_change change)
{
    if (!node->changes)
        ARRAY_PUSH(&tree->changed, node->id);
    node->changes |= (uint8_t)change;
}

void fs_node_queue_walk(struct fs_tree *tree, struct fs_node *node, uint32_t from_index)
{
    if (node->rewalk_from == FS_UNCHANGED)
        ARRAY_PUSH(&tree->walks, node->id);
    node->rewalk_from = min32(node->rewalk_from, from_index);
}

struct fs_node *fs_node_create(struct fs_tree *tree, const struct fs_slot *entry,
                               uint64_t written_at)
{
    struct fs_node *node = memory_zeroed(1, sizeof *node);

    if (tree->free_ids.count > 0) {
        node->id = tree->free_ids.items[--tree->free_ids.count];
        tree->nodes.items[node->id] = node;
    } else {
        node->id = (uint32_t)tree->nodes.count;
        ARRAY_PUSH(&tree->nodes, node);
    }
    if (tree->nodes.count > FS_MAX_NODES)
        tree->trouble = "it has too many files";
    node->entry = *entry;
    node->written_at = node->changed_at = written_at;
    node->rewalk_from = node->reshaped_from = FS_UNCHANGED;
    node->kind = FS_NODE_FILE;
    if (tree->format->read_entry(node)) {
        node->kind = FS_NODE_DIRECTORY;
        node->directory = memory_zeroed(1, sizeof *node->directory);
    }
    fs_node_change(tree, node, FS_CHANGED_PLACE);
    fs_node_queue_walk(tree, node, 0);
    return node;
}

void fs_node_set_entry(struct fs_tree *tree, struct fs_node *node, const struct fs_slot *entry)
{
    node->entry = *entry;
    tree->format->read_entry(node);
    if (tree->format->has_lengths)
        fs_node_queue_walk(tree, node, 0);
}

bool fs_node_is_above(const struct fs_tree *tree, const struct fs_node *node,
                      const struct fs_node *other)
{
    while (node->directory && other && other != node)
        other = fs_tree_node(tree, other->parent);
    return other == node;
}

void fs_node_attach(struct fs_tree *tree, struct fs_node *node, struct fs_node *parent,
                    uint32_t slot)
{
    uint32_t depth = 0;
    struct fs_slot entry;

    node->parent = parent->id;
    node->slot = slot;
    if (tree->format->find_entry(parent->directory, slot, &entry))
        fs_node_set_entry(tree, node, &entry);
    parent->directory->children[slot] = node->id;
    fs_node_change(tree, node, FS_CHANGED_PLACE);
    while (node->directory && parent && ++depth <= FS_MAX_DEPTH)
        parent = fs_tree_node(tree, parent->parent);
    if (depth > FS_MAX_DEPTH)
        tree->trouble = "its directories nest too deeply";
}

void fs_node_detach(struct fs_tree *tree, struct fs_node *node)
{
    fs_tree_node(tree, node->parent)->directory->children[node->slot] = 0;
    node->parent = 0;
    fs_node_change(tree, node, FS_CHANGED_PLACE);
    ARRAY_PUSH(&tree->detached, node->id);
    tree->ownership_changed = true;
}

void fs_node_free(struct fs_node *node)
{
    if (node->directory) {
        free(node->directory->slots);
        free(node->directory->children);
        extents_clear(&node->directory->odd);
        free(node->directory);
    }
    extents_clear(&node->chain);
    free(node);
}

void fs_directory_hold(struct fs_tree *tree, struct fs_node *node, uint32_t slots)
{
    struct fs_directory *directory = node->directory;

    for (uint32_t slot = slots; slot < directory->held; slot++)
        if (directory->children[slot])
            fs_node_detach(tree, fs_tree_node(tree, directory->children[slot]));
    directory->slots = memory_resize(directory->slots, slots, sizeof *directory->slots);
    directory->children = memory_resize(directory->children, slots, sizeof *directory->children);
    for (uint32_t slot = directory->held; slot < slots; slot++) {
        directory->slots[slot] = (struct fs_slot){0};
        directory->children[slot] = 0;
    }
    tree->held_slots += slots - directory->held;
    directory->held = slots;
    fs_node_change(tree, node, FS_CHANGED_SLOTS);
    if (tree->held_slots > FS_MAX_HELD_SLOTS)
        tree->trouble = "its directories are too large";
}

void fs_directory_set_odd(struct fs_tree *tree, struct fs_node *node, uint32_t slot, uint32_t count,
                          bool is_odd)
{
    struct extents *odd = &node->directory->odd;

    tree->odd_entries -= odd->keys;
    if (is_odd)
        extents_add(odd, slot, count);
    else
        extents_remove(odd, slot, count);
    tree->odd_entries += odd->keys;
}
