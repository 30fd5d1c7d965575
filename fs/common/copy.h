/* For building a filesystem with the files of another, the model. */
#ifndef FATFTL_FS_COMMON_COPY_H
#define FATFTL_FS_COMMON_COPY_H

#include "fs/common/tree.h"

/* Whether the root leads to the node, which may be null. */
bool fs_copy_includes(const struct fs_tree *model, const struct fs_node *node);

/* Maps the sectors of a file's copy, whose clusters are in a row from `first`, to the model's. */
void fs_copy_file(const struct fs_geometry *geometry, uint32_t first, const struct fs_tree *model,
                  const struct fs_node *node, struct extents *files);

#endif
