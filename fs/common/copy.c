#include "fs/common/copy.h"

bool fs_copy_includes(const struct fs_tree *model, const struct fs_node *node)
{
    while (node && node->id != FS_ROOT_ID)
        node = fs_tree_node(model, node->parent);
    return node;
}

void fs_copy_file(const struct fs_geometry *geometry, uint32_t first, const struct fs_tree *model,
                  const struct fs_node *node, struct extents *files)
{
    EXTENTS_ALL (run, &node->chain)
        extents_set(files, fs_cluster_sector(geometry, first + run.start),
                    run.count * geometry->cluster_sectors,
                    fs_cluster_sector(&model->geometry, (uint32_t)run.value));
}
