#include "fs/common/geometry.h"

bool fs_clusters_touched(const struct fs_geometry *geometry, uint32_t start, uint32_t end,
                         uint32_t *first, uint32_t *last_end)
{
    start = max32(start, geometry->data_start);
    end = min32(end, fs_data_end(geometry));
    if (start >= end)
        return false;
    *first = fs_sector_cluster(geometry, start);
    *last_end = fs_sector_cluster(geometry, end - 1) + 1;
    return true;
}

void fs_count_clusters(struct fs_geometry *geometry, uint32_t most)
{
    uint32_t clusters =
        (geometry->start + geometry->sectors - geometry->data_start) / geometry->cluster_sectors;
    uint64_t entries = (uint64_t)geometry->fat_sectors * FS_SECTOR_LINKS;
    geometry->cluster_end = (uint32_t)min64(min32(clusters, most) + FS_FIRST_CLUSTER, entries);
}
