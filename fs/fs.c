#include "fs/fs.h"

#include "fs/fat32/fat32.h"

static const struct fs_format *const formats[] = {
    [FS_FAT32] = &fat32_format,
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

int fs_open(struct fs_tree **opened, const struct sector_source *source,
            const struct fs_geometry *geometry)
{
    return fs_tree_open(opened, formats[geometry->kind], source, geometry);
}
