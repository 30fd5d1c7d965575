#include "fs/exfat/orphans.h"

#include <stdio.h>

#include "fs/common/chains.h"
#include "fs/common/follow.h"
#include "fs/common/nodes.h"
#include "fs/common/orphans.h"
#include "fs/exfat/listings.h"
#include "fs/exfat/own.h"
#include "fs/exfat/rewrite.h"
#include "fs/exfat/set.h"

#define FOUND_NAME "FOUND.000"

static bool lists_data(const struct fs_tree *tree, const struct fs_node *node)
{
    for (uint32_t index = 0; index < node->directory->held; index++)
        if (node->directory->children[index] &&
            fs_tree_node(tree, node->directory->children[index])->chain.keys > 0)
            return true;
    return false;
}

/* A directory has no "." to be known by. It is one if its entries lead to clusters of nobody's. */
static int try_directory(struct fs_tree *tree, uint32_t cluster)
{
    struct fs_slot slots[FS_SECTOR_SLOTS];
    int error = source_read(&tree->source, slots, fs_cluster_sector(&tree->geometry, cluster), 1);

    if (error || !exfat_slots_begin_cluster(slots))
        return error;
    struct fs_node *node =
        exfat_node_create(tree, true, cluster, fs_cluster_bytes(&tree->geometry));
    error = fs_tree_settle(tree);
    if (error || tree->trouble || node->kind == FS_NODE_GONE || node->parent ||
        lists_data(tree, node))
        return error;
    fs_node_destroy(tree, node);
    return fs_tree_settle(tree);
}

int exfat_find_directories(struct fs_tree *tree)
{
    struct extent run;
    int error = 0;

    EXTENTS_ALL (taken, &tree->table)
        for (uint32_t at = taken.start; at < extent_end(taken) && !error && !tree->trouble;
             at += run.count)
            if (!extents_at(&tree->owners, at, extent_end(taken), &run) &&
                !extents_at(&tree->reserved, at, extent_end(run), &run) &&
                fs_link_of(taken) != FS_LINK_BAD) {
                run.count = 1;
                error = try_directory(tree, at);
            }
    return error;
}

static void gather(struct mender *mender, uint32_t cluster, uint32_t count, bool is_row)
{
    struct extent run;

    if (count == 0 || mender->tree->trouble ||
        !extents_at(&mender->surplus, cluster, EXTENTS_END, &run))
        return;
    struct fs_node *node = exfat_node_create(mender->tree, false, cluster, 1);
    if (is_row)
        mender_append(mender, node, cluster, min32(count, run.count));
    else
        mender_take_chain(mender, node, &exfat_own(mender->tree)->links, cluster, count);
    uint64_t size = mender_add_orphan(mender, node);
    exfat_node_resize(node, size, size);
    mender_scrub(mender, node, true);
}

/* A rename leaves the old set behind, unused. Its stream still says how the file lies. */
static void gather_by_old_streams(struct mender *mender, const struct fs_directory *directory)
{
    const struct fs_geometry *geometry = &mender->tree->geometry;

    for (uint32_t index = 0; index < directory->held; index++) {
        struct exfat_stream stream = exfat_stream_of(&directory->slots[index]);
        if ((directory->slots[index].bytes[0] | EXFAT_IN_USE) == EXFAT_STREAM &&
            fs_is_cluster(geometry, stream.first_cluster) &&
            stream.length_bytes <= EXFAT_MAX_FILE_BYTES)
            gather(mender, stream.first_cluster, fs_clusters_for(geometry, stream.length_bytes),
                   stream.is_row);
    }
}

/* Without an entry, a chain in the FAT may be any deleted file's. So the rest is taken in rows. */
static void gather_surplus(struct mender *mender)
{
    struct fs_tree *tree = mender->tree;

    for (uint32_t id = FS_ROOT_ID; id < tree->nodes.count && mender->surplus.count > 0; id++)
        if (fs_is_directory(fs_tree_node(tree, id)))
            gather_by_old_streams(mender, fs_tree_node(tree, id)->directory);
    EXTENTS_ALL (run, &mender->surplus)
        gather(mender, run.start, run.count, true);
}

/* Lists a node at the end of a directory. False if there is no room for that. */
static bool list(struct mender *mender, struct fs_node *parent, struct fs_node *node,
                 const char *name)
{
    struct exfat_set set = exfat_set_make(name, node->directory);
    uint32_t index = exfat_slots_used(parent->directory);

    if (!mender_make_room(mender, parent, index + set.count))
        return false;
    exfat_set_point(&set, exfat_node_stream(mender->tree, node));
    memcpy(&parent->directory->slots[index], set.slots, set.count * sizeof *set.slots);
    fs_node_attach(mender->tree, node, parent, index);
    return true;
}

static struct fs_node *make_found(struct mender *mender, struct fs_node *root)
{
    struct fs_node *found = exfat_node_create(mender->tree, true, 0, 0);

    if (mender_make_room(mender, found, 1) && list(mender, root, found, FOUND_NAME))
        return found;
    fs_node_destroy(mender->tree, found);
    return NULL;
}

static struct fs_node *open_found(struct mender *mender, uint32_t *number)
{
    struct fs_node *root = fs_tree_node(mender->tree, FS_ROOT_ID);
    char name[FS_NAME_BYTES];

    for (uint32_t index = 0; index < root->directory->held; index++) {
        struct fs_node *node = fs_tree_node(mender->tree, root->directory->children[index]);
        exfat_set_name(root->directory, index, name);
        if (!node || strcasecmp(name, FOUND_NAME) != 0)
            continue;
        if (!node->directory)
            return NULL;
        *number = max32(exfat_unused_number(node->directory, "F", ".CHK"),
                        exfat_unused_number(node->directory, "D", ""));
        return node;
    }
    return make_found(mender, root);
}

static bool name_orphan(struct mender *mender, struct fs_node *found, struct fs_node *node,
                        uint32_t number)
{
    char name[24];

    (void)snprintf(name, sizeof name, node->directory ? "D%07u" : "F%07u.CHK", number);
    return list(mender, found, node, name);
}

void exfat_name_orphans(struct mender *mender)
{
    if (mender->mending->surplus != FS_SURPLUS_DROP)
        gather_surplus(mender);
    mender_name_orphans(mender, &(struct mender_naming){open_found, name_orphan});
}
