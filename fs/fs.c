#include "fs/fs.h"

#include "fs/exfat/exfat.h"
#include "fs/fat32/fat32.h"

/* What FAT32 needs to be known for what it is. exFAT wastes little with as many. */
#define CUSTOMARY_CLUSTERS 65525U

static const struct fs_format *const formats[] = {
    [FS_FAT32] = &fat32_format,
    [FS_EXFAT] = &exfat_format,
};

const struct fs_format *fs_format_of(enum fs_kind kind)
{
    return formats[kind];
}

bool fs_decode_boot(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                    struct fs_geometry *geometry)
{
    for (size_t kind = 0; kind < sizeof formats / sizeof(void *); kind++)
        if (formats[kind]->decode_boot(sector, start, disk_sectors, geometry))
            return true;
    return false;
}

bool fs_is_portable(const struct fs_geometry *geometry)
{
    return geometry->cluster_end > formats[geometry->kind]->portable_clusters + FS_FIRST_CLUSTER;
}

bool fs_is_customary(const struct fs_geometry *geometry)
{
    return geometry->cluster_sectors <= formats[geometry->kind]->usual_cluster_sectors &&
           geometry->cluster_end > CUSTOMARY_CLUSTERS + FS_FIRST_CLUSTER;
}

uint32_t fs_count_tables(const struct fs_geometry *view)
{
    const struct fs_format *format = fs_format_of(view->kind);

    return format->chain_tables ? format->chain_tables(view, NULL) : 0;
}

int fs_open(struct fs_tree **opened, const struct sector_source *source,
            const struct fs_geometry *geometry)
{
    return fs_tree_open(opened, formats[geometry->kind], source, geometry);
}

uint64_t fs_listing_hash(const struct fs_tree *tree, const struct fs_node *node)
{
    return tree->format->hash_entry(fs_tree_node(tree, node->parent)->directory, node->slot);
}
