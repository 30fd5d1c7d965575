/* A mark is the tag of a value whose low half is the cluster, so that runs of one mark merge. */
#include "fat/table.h"

#define FIRST_END_MARK 0x0FFFFFF8U

uint32_t fat_link_decode(const struct fat_geometry *geometry, uint32_t entry)
{
    uint32_t link = entry & FAT_LINK_MASK;

    if (link == FAT_FREE || link == FAT_BAD || fat_is_cluster(geometry, link))
        return link;
    return link >= FIRST_END_MARK ? FAT_END : FAT_NONSENSE;
}

uint32_t fat_link_of(struct extent extent)
{
    return extent_tag(extent.value) ? extent_tag(extent.value) : (uint32_t)extent.value;
}

uint32_t fat_table_get(const struct extents *table, uint32_t cluster)
{
    struct extent extent;

    return extents_next(table, cluster, cluster + 1, &extent) ? fat_link_of(extent) : FAT_FREE;
}

void fat_table_set(struct extents *table, uint32_t cluster, uint32_t count, uint32_t link)
{
    if (link == FAT_FREE)
        extents_remove(table, cluster, count);
    else
        extents_set(table, cluster, count,
                    link >= FAT_NONSENSE ? extent_tagged(link, cluster) : link);
}

void fat_table_set_chain(struct extents *table, const struct extents *chain)
{
    EXTENTS_ALL (run, chain) {
        uint32_t first = (uint32_t)run.value;
        uint64_t next = FAT_END;
        extents_get(chain, extent_end(run), &next);
        fat_table_set(table, first, run.count - 1, first + 1);
        fat_table_set(table, first + run.count - 1, 1, (uint32_t)next);
    }
}

/* A cluster whose link leads nowhere still holds its file's data. */
static bool is_chained(uint32_t link)
{
    return link != FAT_FREE && link != FAT_BAD;
}

uint32_t fat_table_run(const struct extents *table, uint32_t cluster, uint32_t *link)
{
    struct extent extent;
    uint32_t count = 0;

    *link = cluster;
    if (extents_at(table, cluster, EXTENTS_END, &extent) && extent.value == cluster + 1) {
        count = extent.count;
        *link = cluster + count;
    }
    uint32_t last = fat_table_get(table, cluster + count);
    if (!is_chained(last))
        return count;
    *link = last;
    return count + 1;
}

void fat_table_encode(const struct extents *table, uint32_t first, uint32_t count, uint8_t *entries)
{
    EXTENTS_EACH (extent, table, first, first + count) {
        uint32_t step = extent_tag(extent.value) ? 0 : 1;
        for (uint32_t i = 0; i < extent.count; i++)
            store32(entries + (size_t)(extent.start - first + i) * 4,
                    fat_link_of(extent) + i * step);
    }
}

void fat_table_encode_head(uint8_t *entries)
{
    store32(entries, FIRST_END_MARK); /* the media byte, 0xF8 */
    store32(entries + 4, FAT_END);    /* cleanly unmounted, no errors */
}
