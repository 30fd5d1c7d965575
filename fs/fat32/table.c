#include "fs/fat32/table.h"

#define FIRST_END_MARK 0x0FFFFFF8U

uint32_t fat_link_decode(const struct fs_geometry *geometry, uint32_t entry)
{
    uint32_t link = entry & FAT_LINK_MASK;

    if (link == FS_LINK_FREE || link == FS_LINK_BAD || fs_is_cluster(geometry, link))
        return link;
    return link >= FIRST_END_MARK ? FS_LINK_END : FS_LINK_NONSENSE;
}

void fat_table_encode(const struct extents *table, uint32_t first, uint32_t count, uint8_t *entries)
{
    EXTENTS_EACH (extent, table, first, first + count) {
        uint32_t step = extent_tag(extent.value) ? 0 : 1;
        for (uint32_t i = 0; i < extent.count; i++)
            store32(entries + (size_t)(extent.start - first + i) * 4,
                    fs_link_of(extent) + i * step);
    }
}

void fat_table_encode_head(uint8_t *entries)
{
    store32(entries, FIRST_END_MARK);  /* the media byte, 0xF8 */
    store32(entries + 4, FS_LINK_END); /* cleanly unmounted, no errors */
}
