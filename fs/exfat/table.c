#include "fs/exfat/table.h"

#define STORED_BAD 0xFFFFFFF7U
#define STORED_MEDIA 0xFFFFFFF8U
#define STORED_END 0xFFFFFFFFU

uint32_t exfat_link_decode(const struct fs_geometry *geometry, uint32_t entry)
{
    if (fs_is_cluster(geometry, entry))
        return entry;
    return entry > STORED_BAD ? FS_LINK_END : entry == STORED_BAD ? FS_LINK_BAD : FS_LINK_FREE;
}

void exfat_table_encode(const struct extents *links, uint32_t first, uint32_t count,
                        uint8_t *entries)
{
    if (first == 0) {
        store32(entries, STORED_MEDIA);
        store32(entries + 4, STORED_END);
    }
    EXTENTS_EACH (run, links, first, first + count) {
        uint32_t link = fs_link_of(run);
        uint32_t mark = link == FS_LINK_BAD ? STORED_BAD : STORED_END;
        for (uint32_t i = 0; i < run.count; i++)
            store32(entries + (size_t)(run.start - first + i) * 4,
                    link < FS_LINK_NONSENSE ? link + i : mark);
    }
}

void exfat_bitmap_encode(const struct extents *clusters, uint32_t sector, uint32_t count,
                         uint8_t *bits)
{
    uint32_t first = exfat_bitmap_cluster(sector);

    EXTENTS_EACH (run, clusters, first, exfat_bitmap_cluster(sector + count))
        for (uint32_t bit = run.start - first, end = bit + run.count, step; bit < end;
             bit += step) {
            step = min32(end - bit, 8 - bit % 8);
            bits[bit / 8] |= (uint8_t)(((1U << step) - 1) << bit % 8);
        }
}
