#include "fs/common/table.h"

#define READ_SECTORS 64U

static void compare_links(struct fs_tree *tree, const struct fs_table_format *format,
                          uint32_t first, uint32_t end, const uint8_t *old, const uint8_t *new)
{
    struct extent run = {0};

    for (uint32_t cluster = max32(first, FS_FIRST_CLUSTER); cluster < end; cluster++) {
        size_t at = (size_t)(cluster - first) * 4;
        uint32_t was = format->decode(&tree->geometry, load32(old + at));
        uint32_t link = format->decode(&tree->geometry, load32(new + at));
        if (link == was)
            continue;
        bool counts_up = fs_is_cluster(&tree->geometry, (uint32_t)run.value);
        if (cluster == extent_end(run) && link == run.value + (counts_up ? run.count : 0)) {
            run.count++;
            continue;
        }
        format->relink(tree, run.start, run.count, (uint32_t)run.value);
        run = (struct extent){cluster, 1, link};
    }
    format->relink(tree, run.start, run.count, (uint32_t)run.value);
}

int fs_table_read(struct fs_tree *tree, const struct extents *links,
                  const struct fs_table_format *format, uint32_t fat_sector, uint32_t count)
{
    const struct fs_geometry *geometry = &tree->geometry;
    uint32_t start = fs_copy_start(geometry, geometry->active_fat);
    uint8_t old[READ_SECTORS * SECTOR_BYTES];
    uint8_t new[READ_SECTORS * SECTOR_BYTES];

    for (uint32_t end = fat_sector + count; fat_sector < end; fat_sector += count) {
        count = min32(end - fat_sector, READ_SECTORS);
        uint32_t first = fat_sector * FS_SECTOR_LINKS;
        uint32_t entries = count * FS_SECTOR_LINKS;
        if (source_hole(&tree->source, start + fat_sector) >= count &&
            !extents_overlap(links, first, entries))
            continue;
        int error = source_read(&tree->source, new, start + fat_sector, count);
        if (error)
            return error;
        memset(old, 0, sector_bytes(count));
        format->encode(links, first, entries, old);
        if (memcmp(old, new, sector_bytes(count)) != 0)
            compare_links(tree, format, first, min32(first + entries, geometry->cluster_end), old,
                          new);
    }
    return 0;
}
