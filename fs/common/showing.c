#include "fs/common/showing.h"

const struct fs_directory *fs_showing_directory(const struct fs_tree *tree, uint32_t id)
{
    static const struct fs_directory no_slots;

    return tree ? fs_tree_node(tree, id)->directory : &no_slots;
}

uint32_t fs_showing_unlisted(const struct fs_tree *tree, uint32_t id)
{
    return tree && id == FS_ROOT_ID ? (uint32_t)tree->unlisted.count : 0;
}

uint32_t fs_showing_head(const struct fs_showing *showing, uint32_t id)
{
    uint64_t head = 0;

    extents_get(showing->show(showing->context, id).clusters, 0, &head);
    return (uint32_t)head;
}

bool fs_showing_lists(const struct fs_showing *showing, const struct fs_node *node)
{
    bool is_outlived =
        node->chain.keys == 0 && (node->stop == FS_STOP_TAKEN || fs_node_was_freed(node));

    return fs_showing_head(showing, node->id) || !(node->directory || is_outlived);
}
