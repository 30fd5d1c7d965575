/* A mark is the tag of a value whose low half is the cluster, so that runs of one mark merge. */
#include "fs/common/links.h"

uint32_t fs_link_of(struct extent extent)
{
    return extent_tag(extent.value) ? extent_tag(extent.value) : (uint32_t)extent.value;
}

uint32_t fs_links_get(const struct extents *table, uint32_t cluster)
{
    struct extent extent;

    return extents_next(table, cluster, cluster + 1, &extent) ? fs_link_of(extent) : FS_LINK_FREE;
}

void fs_links_set(struct extents *table, uint32_t cluster, uint32_t count, uint32_t link)
{
    if (link == FS_LINK_FREE)
        extents_remove(table, cluster, count);
    else
        extents_set(table, cluster, count,
                    link >= FS_LINK_NONSENSE ? extent_tagged(link, cluster) : link);
}

void fs_links_set_row(struct extents *table, uint32_t first, uint32_t count)
{
    fs_links_set(table, first, count - 1, first + 1);
    fs_links_set(table, first + count - 1, 1, FS_LINK_END);
}

void fs_links_set_chain(struct extents *table, const struct extents *chain)
{
    EXTENTS_ALL (run, chain) {
        uint32_t first = (uint32_t)run.value;
        uint64_t next = FS_LINK_END;
        extents_get(chain, extent_end(run), &next);
        fs_links_set(table, first, run.count - 1, first + 1);
        fs_links_set(table, first + run.count - 1, 1, (uint32_t)next);
    }
}

/* A cluster whose link leads nowhere still holds its file's data. */
static bool is_chained(uint32_t link)
{
    return link != FS_LINK_FREE && link != FS_LINK_BAD;
}

uint32_t fs_links_run(const struct extents *table, uint32_t cluster, uint32_t *link)
{
    struct extent extent;
    uint32_t count = 0;

    *link = cluster;
    if (extents_at(table, cluster, EXTENTS_END, &extent) && extent.value == cluster + 1) {
        count = extent.count;
        *link = cluster + count;
    }
    uint32_t last = fs_links_get(table, cluster + count);
    if (!is_chained(last))
        return count;
    *link = last;
    return count + 1;
}

void fs_add_table_sectors(const struct fs_geometry *geometry, uint32_t cluster, uint32_t count,
                          struct extents *sectors)
{
    uint32_t first = cluster / FS_SECTOR_LINKS;

    extents_add(sectors, geometry->fat_start + first,
                (cluster + count - 1) / FS_SECTOR_LINKS - first + 1);
}
