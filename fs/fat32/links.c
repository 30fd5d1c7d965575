#include "fs/fat32/links.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/fat32/table.h"

#define READ_SECTORS 64U

/* More than a slip of the pen: the FAT holds something else. */
#define MAX_NONSENSE_LINKS 64U

static void compare_links(struct fs_tree *tree, uint32_t first, uint32_t end, const uint8_t *old,
                          const uint8_t *new)
{
    struct extent run = {0};

    for (uint32_t cluster = max32(first, FS_FIRST_CLUSTER); cluster < end; cluster++) {
        size_t at = (size_t)(cluster - first) * 4;
        uint32_t was = load32(old + at);
        uint32_t link = fat_link_decode(&tree->geometry, load32(new + at));
        if (link == was)
            continue;
        tree->nonsense_links += (link == FS_LINK_NONSENSE ? 1U : 0) - (was == FS_LINK_NONSENSE);
        bool counts_up = fs_is_cluster(&tree->geometry, (uint32_t)run.value);
        if (cluster == extent_end(run) && link == run.value + (counts_up ? run.count : 0)) {
            run.count++;
            continue;
        }
        fs_chains_relink(tree, run.start, run.count, (uint32_t)run.value);
        run = (struct extent){cluster, 1, link};
    }
    fs_chains_relink(tree, run.start, run.count, (uint32_t)run.value);
    if (tree->nonsense_links > MAX_NONSENSE_LINKS)
        tree->trouble = "its FAT makes no sense";
}

/* Reads sectors of the active FAT, counted from its start. */
static int read_sectors(struct fs_tree *tree, uint32_t fat_sector, uint32_t count)
{
    const struct fs_geometry *geometry = &tree->geometry;
    uint32_t start = fs_copy_start(geometry, geometry->active_fat);
    uint8_t old[READ_SECTORS * SECTOR_BYTES];
    uint8_t new[READ_SECTORS * SECTOR_BYTES];

    for (uint32_t end = fat_sector + count; fat_sector < end && !tree->trouble;
         fat_sector += count) {
        count = min32(end - fat_sector, READ_SECTORS);
        uint32_t first = fat_sector * FS_SECTOR_LINKS;
        uint32_t links = count * FS_SECTOR_LINKS;
        if (source_hole(&tree->source, start + fat_sector) >= count &&
            !extents_overlap(&tree->table, first, links))
            continue;
        int error = source_read(&tree->source, new, start + fat_sector, count);
        if (error)
            return error;
        memset(old, 0, sector_bytes(count));
        fat_table_encode(&tree->table, first, links, old);
        if (memcmp(old, new, sector_bytes(count)) != 0)
            compare_links(tree, first, min32(first + links, geometry->cluster_end), old, new);
    }
    return 0;
}

int fat_links_read_all(struct fs_tree *tree)
{
    return read_sectors(tree, 0, fs_table_sectors(&tree->geometry));
}

int fat_links_read(struct fs_tree *tree)
{
    uint32_t start = fs_copy_start(&tree->geometry, tree->geometry.active_fat);

    EXTENTS_EACH (written, &tree->written, start, start + fs_table_sectors(&tree->geometry)) {
        int error = read_sectors(tree, written.start - start, written.count);
        if (error)
            return error;
        for (uint32_t i = 0; i < written.count; i++) {
            uint32_t first = (written.start - start + i) * FS_SECTOR_LINKS;
            fs_history_doubt(tree, first,
                             min32(first + FS_SECTOR_LINKS, tree->geometry.cluster_end),
                             written.value + i);
        }
    }
    return 0;
}
