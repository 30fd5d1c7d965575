#include "fs/common/paths.h"

#include "fs/common/format.h"

struct fs_node *fs_tree_parent(const struct fs_tree *tree, const struct fs_node *node)
{
    uint64_t owner;

    if (node->parent || node->id == FS_ROOT_ID || !node->directory || !node->directory->held)
        return fs_tree_node(tree, node->parent);
    if (!extents_get(&tree->owners, tree->format->named_parent(node->directory), &owner))
        return NULL;
    struct fs_node *parent = fs_tree_node(tree, extent_tag(owner));
    return parent->directory ? parent : NULL;
}

void fs_tree_name(const struct fs_tree *tree, const struct fs_node *node, char name[FS_NAME_BYTES])
{
    tree->format->name_entry(fs_tree_node(tree, node->parent)->directory, node->slot, name);
}

void fs_tree_path(const struct fs_tree *tree, const struct fs_node *node, char *path,
                  size_t path_bytes)
{
    char *const end = path + path_bytes - 1;
    char *start = end;

    *end = '\0';
    /* The room bounds the loop, even where ".." entries lead in a circle. */
    for (; node && node->id != FS_ROOT_ID; node = fs_tree_parent(tree, node)) {
        char name[FS_NAME_BYTES] = "";
        if (node->parent)
            fs_tree_name(tree, node, name);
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
