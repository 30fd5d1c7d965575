#include "fs/fat32/links.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/table.h"
#include "fs/fat32/table.h"

/* More than a slip of the pen: the FAT holds something else. */
#define MAX_NONSENSE_LINKS 64U
#define CHECKED_SECTORS 64U

static void relink(struct fs_tree *tree, uint32_t cluster, uint32_t count, uint32_t link)
{
    EXTENTS_EACH (old, &tree->table, cluster, cluster + count)
        tree->nonsense_links -= fs_link_of(old) == FS_LINK_NONSENSE ? old.count : 0;
    tree->nonsense_links += link == FS_LINK_NONSENSE ? count : 0;
    fs_chains_relink(tree, cluster, count, link);
}

/* Counted from the start of the active FAT. */
static int read_sectors(struct fs_tree *tree, uint32_t fat_sector, uint32_t count)
{
    static const struct fs_table_format format = {fat_link_decode, fat_table_encode, relink};
    int error = 0;

    for (uint32_t step; count > 0 && !error && !tree->trouble; fat_sector += step, count -= step) {
        step = min32(count, CHECKED_SECTORS);
        error = fs_table_read(tree, &tree->table, &format, fat_sector, step);
        if (tree->nonsense_links > MAX_NONSENSE_LINKS)
            tree->trouble = "its FAT makes no sense";
    }
    return error;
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
