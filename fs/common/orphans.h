/* Gives names under /FOUND.000 to data that has none. */
#ifndef FATFTL_FS_COMMON_ORPHANS_H
#define FATFTL_FS_COMMON_ORPHANS_H

#include "fs/common/mender.h"

/* Adds clusters to the end of a chain, whatever the links say. */
void mender_append(struct mender *mender, struct fs_node *node, uint32_t cluster, uint32_t count);

/* Appends the surplus that `links` lead through from `cluster`, until the chain has `most`. */
void mender_take_chain(struct mender *mender, struct fs_node *node, const struct extents *links,
                       uint32_t cluster, uint32_t most);

/* Makes an orphan of a new file of surplus, up to its last data. Returns its size. */
uint64_t mender_add_orphan(struct mender *mender, struct fs_node *node);

/*
 * A cluster that holds nothing that the disk or any node cares for; 0 if there is none. It is the
 * last, since the first may be a hole in a broken chain.
 */
uint32_t mender_find_free_cluster(const struct fs_tree *tree);

/* Makes a directory have and hold `slots`. False if there is no room for that. */
bool mender_make_room(struct mender *mender, struct fs_node *node, uint32_t slots);

struct mender_naming {
    /* Finds or makes /FOUND.000, and the first number that no name in it has. Null if it cannot. */
    struct fs_node *(*open_found)(struct mender *mender, uint32_t *number);
    /* Lists a node there. False if there is no room. */
    bool (*name)(struct mender *mender, struct fs_node *found, struct fs_node *node,
                 uint32_t number);
};

void mender_name_orphans(struct mender *mender, const struct mender_naming *naming);

#endif
