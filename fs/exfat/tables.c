#include "fs/exfat/tables.h"

#include "fs/exfat/set.h"
#include "fs/exfat/table.h"
#include "fs/exfat/upcase.h"

static uint32_t upcase_cluster(const struct fs_geometry *geometry)
{
    return geometry->tables_cluster + fs_clusters_for(geometry, exfat_bitmap_bytes(geometry));
}

uint32_t exfat_tables_chain(const struct fs_geometry *geometry, struct extents *links)
{
    uint32_t first = geometry->tables_cluster;
    uint32_t second = upcase_cluster(geometry);
    uint32_t end = second + fs_clusters_for(geometry, EXFAT_UPCASE_BYTES);

    if (links) {
        fs_links_set_row(links, first, second - first);
        fs_links_set_row(links, second, end - second);
    }
    return end - first;
}

struct extent exfat_tables_bitmap(const struct fs_geometry *geometry)
{
    return (struct extent){fs_cluster_sector(geometry, geometry->tables_cluster),
                           exfat_bitmap_sectors(geometry), 0};
}

struct extent exfat_tables_upcase(const struct fs_geometry *geometry)
{
    return (struct extent){fs_cluster_sector(geometry, upcase_cluster(geometry)),
                           (uint32_t)divide_up(EXFAT_UPCASE_BYTES, SECTOR_BYTES), 0};
}

uint32_t exfat_tables_list(const struct fs_geometry *geometry, const struct fs_directory *model,
                           struct fs_slot slots[EXFAT_ROOT_SLOTS])
{
    uint32_t count = EXFAT_ROOT_SLOTS - 1;

    slots[0] = (struct fs_slot){{EXFAT_LABEL}};
    slots[1] =
        exfat_table_entry(EXFAT_BITMAP, geometry->tables_cluster, exfat_bitmap_bytes(geometry));
    slots[2] = exfat_table_entry(EXFAT_UPCASE, upcase_cluster(geometry), EXFAT_UPCASE_BYTES);
    for (uint32_t index = model->held; index-- > 0;) {
        const struct fs_slot *slot = &model->slots[index];
        if (slot->bytes[0] == EXFAT_LABEL)
            slots[0] = *slot;
        if (slot->bytes[0] == EXFAT_GUID && exfat_set_reach(model, index) == 1)
            slots[(count = EXFAT_ROOT_SLOTS) - 1] = *slot;
    }
    return count;
}
