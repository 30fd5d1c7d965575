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
