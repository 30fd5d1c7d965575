/* Where in the tree a node is, for people and for classes. */
#ifndef FATFTL_FS_COMMON_PATHS_H
#define FATFTL_FS_COMMON_PATHS_H

#include "fs/common/tree.h"

/* The directory above a node; for an unlisted one, the one that it names itself, or else null. */
struct fs_node *fs_tree_parent(const struct fs_tree *tree, const struct fs_node *node);

/* The name of a node that has a parent, as valid UTF-8. */
void fs_tree_name(const struct fs_tree *tree, const struct fs_node *node, char name[FS_NAME_BYTES]);

/* Writes a node's path. One too long loses its start; an unlisted directory's name is "". */
void fs_tree_path(const struct fs_tree *tree, const struct fs_node *node, char *path,
                  size_t path_bytes);

#endif
