/* What the encoder of a directory of the card view asks, and tells, of the nodes that it lists. */
#ifndef FATFTL_FS_COMMON_SHOWING_H
#define FATFTL_FS_COMMON_SHOWING_H

#include "fs/common/tree.h"

/* How the card view shows a node. */
struct fs_shown {
    const struct extents *clusters; /* index to cluster of the card */
    uint64_t size_bytes;            /* of a file */
};

struct fs_showing {
    struct fs_shown (*show)(void *context, uint32_t id);
    /* The node's entry is `offset` bytes into the directory, or is FS_NOT_LISTED. */
    void (*listed)(void *context, uint32_t id, uint32_t offset);
    void *context;
    const struct fs_geometry *view;
    struct extent hidden; /* at a clean stop: the first of the hidden clusters, and how many */
};

#define FS_NOT_LISTED UINT32_MAX

/* A null tree has only an empty root. */
const struct fs_directory *fs_showing_directory(const struct fs_tree *tree, uint32_t id);

/* How many directories with no name this one shows besides its own. */
uint32_t fs_showing_unlisted(const struct fs_tree *tree, uint32_t id);

/* A node's first cluster on the card, or 0. */
uint32_t fs_showing_head(const struct fs_showing *showing, uint32_t id);

/* False for a directory with no room on the card, and for an entry that has outlived its file. */
bool fs_showing_lists(const struct fs_showing *showing, const struct fs_node *node);

#endif
