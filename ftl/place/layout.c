#include "ftl/place/layout.h"

uint32_t layout_card_sectors(const struct card *card)
{
    return (uint32_t)min64(card->size_bytes / SECTOR_BYTES, LAYOUT_MAX_SECTORS);
}

bool layout_is_sound(const struct layout *layout, uint32_t card_sectors)
{
    uint32_t page = layout->page_sectors;

    for (size_t i = 0; i < 2; i++) {
        uint64_t at = layout->superblocks[i];
        if ((i == 0 || at) &&
            (!page || at <= layout->start || at % page || at + page > layout->fat_start))
            return false;
    }
    return layout->kind < FS_KINDS && page <= 128 && card_page_is_valid(page * SECTOR_BYTES) &&
           layout->segment_sectors >= 64 && layout->segment_sectors % page == 0 &&
           layout->unit_sectors > 0 && layout->unit_sectors < 1U << 23 &&
           layout->unit_sectors % layout->segment_sectors == 0 &&
           is_power_of_two(layout->sector_scale) && layout->sector_scale <= 8 &&
           layout->fat_start < layout->data_start && layout->data_start < layout->end &&
           layout->end <= card_sectors && layout->volume_sectors > 0 &&
           layout->volume_sectors < layout->end && layout_default_cluster(layout) != 0;
}

struct fs_geometry layout_areas(const struct layout *layout)
{
    return (struct fs_geometry){
        .kind = layout->kind,
        .start = layout->start,
        .sectors = layout->end - layout->start,
        .sector_scale = layout->sector_scale,
        .fat_start = layout->fat_start,
        .fat_sectors = layout->data_start - layout->fat_start,
        .fat_count = 1,
        .data_start = layout->data_start,
        .serial = layout->serial,
    };
}

uint32_t layout_first_superblock(const struct layout *layout)
{
    uint32_t boot_area = max32(16, fs_format_of(layout->kind)->boot_sectors * layout->sector_scale);

    return round_up32(layout->start + boot_area, layout->page_sectors);
}

struct layout layout_as(const struct layout *layout, enum fs_kind kind)
{
    struct layout other = *layout;

    other.kind = kind;
    if (kind == layout->kind || layout->superblocks[0] >= layout_first_superblock(&other))
        return other;
    other.superblocks[0] = layout_first_superblock(&other);
    other.superblocks[1] = other.superblocks[0] + other.page_sectors;
    other.fat_start =
        max32(other.fat_start,
              other.start + round_up32(other.superblocks[1] + other.page_sectors - other.start,
                                       other.sector_scale));
    return other;
}

bool layout_view(const struct layout *layout, uint32_t cluster_sectors,
                 struct fs_geometry *geometry)
{
    const struct fs_format *format = fs_format_of(layout->kind);

    if (layout->fat_start >= layout->data_start ||
        (layout->fat_start - layout->start) / layout->sector_scale > format->most_reserved ||
        !is_power_of_two(cluster_sectors) || cluster_sectors < layout->sector_scale ||
        cluster_sectors > format->most_cluster_sectors ||
        cluster_sectors > layout->segment_sectors / 2)
        return false;
    *geometry = layout_areas(layout);
    geometry->cluster_sectors = cluster_sectors;
    format->complete_geometry(geometry);
    /* Its own tables must be in a row, and only a segment is sure to be. */
    return geometry->cluster_end > FS_FIRST_CLUSTER &&
           (fs_count_tables(geometry) + 1) * cluster_sectors <= layout->segment_sectors &&
           layout->end - fs_data_end(geometry) < 2 * cluster_sectors + 8;
}

uint32_t layout_default_cluster(const struct layout *layout)
{
    struct fs_geometry geometry;
    uint32_t chosen = 0;

    for (uint32_t sectors = 1; sectors <= layout->segment_sectors / 2; sectors *= 2)
        if (layout_view(layout, sectors, &geometry) && (!chosen || fs_is_customary(&geometry)))
            chosen = sectors;
    return chosen;
}
