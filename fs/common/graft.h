/*
 * Changes a tree that is only to be the model of fs_format.build: takes nodes out, and puts in
 * nodes of another tree of the same kind and cluster size. It cannot follow its disk after that.
 */
#ifndef FATFTL_FS_COMMON_GRAFT_H
#define FATFTL_FS_COMMON_GRAFT_H

#include "fs/common/format.h"

/* The next node that a directory lists, from `*index` on; null after the last, and for a file. */
struct fs_node *fs_next_child(const struct fs_tree *tree, const struct fs_node *parent,
                              uint32_t *index);

/* The body may graft and prune. */
#define FS_EACH_CHILD(child, tree, parent)                                                         \
    for (uint32_t at_##child = 0; at_##child != UINT32_MAX; at_##child = UINT32_MAX)               \
        for (struct fs_node * (child); ((child) = fs_next_child(tree, parent, &at_##child));)

/*
 * Lists a copy of `other`'s node in `parent`, under `name` or, if that is null, its own. A
 * directory comes empty. A file's chain has the right length and leads nowhere in particular. Gives
 * null, and sets `tree->trouble`, if `parent` is full.
 */
struct fs_node *fs_graft(struct fs_tree *tree, struct fs_node *parent, const struct fs_tree *other,
                         const struct fs_node *node, const char *name);

/* Takes out a file or an empty directory. Its clusters are nobody's from then on. */
void fs_prune(struct fs_tree *tree, struct fs_node *node);

#endif
