#include "fs/common/tree.h"

struct fs_span fs_tree_span(const struct fs_tree *tree, uint32_t sector, uint32_t end)
{
    const struct fs_geometry *geometry = &tree->geometry;
    struct fs_span span = {.count = end - sector, .is_metadata = sector < geometry->data_start};
    struct extent owned;

    if (sector < geometry->data_start)
        span.count = min32(end, geometry->data_start) - sector;
    if (sector < geometry->data_start || sector >= fs_data_end(geometry))
        return span;
    uint32_t cluster = fs_sector_cluster(geometry, sector);
    if (extents_at(&tree->owners, cluster, geometry->cluster_end, &owned)) {
        span.node = fs_tree_node(tree, extent_tag(owned.value));
        span.node_sector = (uint32_t)owned.value * geometry->cluster_sectors +
                           (sector - fs_cluster_sector(geometry, cluster));
        span.is_metadata = span.node->directory;
    } else if (tree->reserved.count > 0) {
        span.is_metadata = extents_at(&tree->reserved, cluster, extent_end(owned), &owned);
    }
    span.count = min32(end, fs_cluster_sector(geometry, extent_end(owned))) - sector;
    return span;
}

bool fs_tree_is_metadata(const struct fs_tree *tree, uint32_t sector)
{
    return fs_tree_span(tree, sector, sector + 1).is_metadata;
}

bool fs_tree_locate(const struct fs_tree *tree, const struct fs_node *node, uint32_t node_sector,
                    struct extent *found)
{
    uint32_t cluster_sectors = tree->geometry.cluster_sectors;
    uint32_t within = node_sector % cluster_sectors;
    struct extent run;

    if (!extents_at(&node->chain, node_sector / cluster_sectors, EXTENTS_END, &run))
        return false;
    *found = (struct extent){
        .start = fs_cluster_sector(&tree->geometry, (uint32_t)run.value) + within,
        .count = run.count * cluster_sectors - within,
    };
    return true;
}

bool fs_tree_has_news(const struct fs_tree *tree, uint32_t sector, uint32_t count)
{
    return extents_overlap(&tree->written, sector, count);
}

void fs_tree_add_bad(const struct fs_tree *tree, struct extents *sectors)
{
    EXTENTS_ALL (links, &tree->table)
        if (fs_link_of(links) == FS_LINK_BAD)
            extents_add(sectors, fs_cluster_sector(&tree->geometry, links.start),
                        links.count * tree->geometry.cluster_sectors);
}

/* A long name lies before its entry, by up to two sectors. */
void fs_add_named_in(const struct fs_node *directory, uint32_t sector, struct fs_ids *ids)
{
    uint32_t end = min32((sector + 3) * FS_SECTOR_SLOTS, directory->directory->held);

    for (uint32_t i = sector * FS_SECTOR_SLOTS; i < end; i++)
        if (directory->directory->children[i])
            ARRAY_PUSH(ids, directory->directory->children[i]);
}

void fs_add_children(const struct fs_node *directory, uint64_t offset, struct fs_ids *ids)
{
    const struct fs_directory *listed = directory->directory;

    for (uint64_t slot = offset / FS_SLOT_BYTES; slot < listed->held; slot++)
        if (listed->children[slot])
            ARRAY_PUSH(ids, listed->children[slot]);
}
