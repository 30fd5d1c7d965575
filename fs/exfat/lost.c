#include "fs/exfat/lost.h"

#include "fs/exfat/set.h"
#include "fs/exfat/table.h"

/* Whether the FAT has one chain from `first` to just before `end`. */
static bool is_chained_row(const struct fs_tree *tree, uint32_t first, uint32_t end)
{
    uint32_t link;

    return first < end && fs_links_run(&exfat_own(tree)->links, first, &link) == end - first &&
           link == FS_LINK_END;
}

/* Every table leaves the characters before the small letters as they are. */
static bool begins_upcase(const uint8_t *sector)
{
    for (size_t unit = 0; unit < 'a'; unit++)
        if (load16(sector + 2 * unit) != unit)
            return false;
    return true;
}

int exfat_lost_find_tables(struct fs_tree *tree)
{
    const struct fs_geometry *geometry = &tree->geometry;
    struct fs_slot *presumed = exfat_own(tree)->presumed;
    uint32_t root = fs_cluster_sector(geometry, geometry->root_cluster);
    uint32_t upcase = FS_FIRST_CLUSTER + fs_clusters_for(geometry, exfat_bitmap_bytes(geometry));
    uint8_t sector[SECTOR_BYTES];

    if (!tree->source.is_lost || !is_chained_row(tree, FS_FIRST_CLUSTER, upcase) ||
        !is_chained_row(tree, upcase, geometry->root_cluster))
        return 0;
    int error = source_read(&tree->source, sector, root, 1);
    if (error || !source_is_lost(&tree->source, root))
        return error;
    error = source_read(&tree->source, sector, fs_cluster_sector(geometry, upcase), 1);
    if (error || !begins_upcase(sector))
        return error;
    presumed[EXFAT_RESERVE_BITMAP] =
        exfat_table_entry(EXFAT_BITMAP, FS_FIRST_CLUSTER, exfat_bitmap_bytes(geometry));
    presumed[EXFAT_RESERVE_UPCASE] =
        exfat_table_entry(EXFAT_UPCASE, upcase,
                          (uint64_t)(geometry->root_cluster - upcase) * fs_cluster_bytes(geometry));
    return 0;
}

void exfat_lost_list_tables(const struct fs_tree *tree, struct fs_slot *slots)
{
    const struct exfat_own *own = exfat_own(tree);

    if (own->presumed[EXFAT_RESERVE_BITMAP].bytes[0] == EXFAT_BITMAP)
        memcpy(slots, own->presumed, sizeof own->presumed);
}

void exfat_lost_note_bits(struct fs_tree *tree, uint32_t start, uint32_t sector, uint32_t count)
{
    for (uint32_t end = sector + count; sector < end; sector++)
        if (source_is_lost(&tree->source, start + sector))
            extents_add(&exfat_own(tree)->unknown, exfat_bitmap_cluster(sector), EXFAT_SECTOR_BITS);
}
