#include "fs/fat32/fat32.h"

#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/fat32/boot.h"
#include "fs/fat32/build.h"
#include "fs/fat32/chains.h"
#include "fs/fat32/entry.h"
#include "fs/fat32/links.h"
#include "fs/fat32/listings.h"
#include "fs/fat32/mend.h"
#include "fs/fat32/rescue.h"
#include "fs/fat32/slot.h"
#include "fs/fat32/table.h"
#include "fs/fat32/view.h"

static uint32_t table_sectors(uint32_t clusters)
{
    return (uint32_t)divide_up(min32(clusters, FAT_MAX_CLUSTERS) + FS_FIRST_CLUSTER,
                               FS_SECTOR_LINKS);
}

static int begin(struct fs_tree *tree)
{
    struct fs_slot root = fat_slot_make("ROOT       ", true, tree->geometry.root_cluster, 0);

    fs_node_create(tree, &root, FS_WRITTEN_BEFORE);
    return fat_links_read_all(tree);
}

static uint32_t allocation_sector(const struct fs_tree *tree, uint32_t cluster)
{
    return fs_copy_start(&tree->geometry, tree->geometry.active_fat) + cluster / FS_SECTOR_LINKS;
}

static bool read_entry(struct fs_node *node)
{
    node->size_bytes = fat_slot_size(&node->entry);
    node->first_cluster = fat_slot_cluster(&node->entry);
    return fat_slot_kind(&node->entry) == FAT_SLOT_DIRECTORY;
}

static uint32_t named_parent(const struct fs_directory *directory)
{
    return fat_slot_cluster(&directory->slots[1]);
}

static void name_entry(const struct fs_directory *directory, uint32_t index,
                       char name[FS_NAME_BYTES])
{
    fat_slots_name(directory->slots, index, name);
}

const struct fs_format fat32_format = {
    .name = "FAT32",
    .most_file_bytes = UINT32_MAX,
    .most_cluster_sectors = FAT_MAX_CLUSTER_SECTORS,
    .usual_cluster_sectors = FAT_MAX_CLUSTER_SECTORS,
    .partition_type = 0x0C,
    .portable_clusters = FAT_PORTABLE_CLUSTERS,

    .decode_boot = fat_boot_decode,
    .may_be_view = fat_boot_has_one_table,
    .complete_geometry = fat_geometry_complete,
    .boot_sectors = FAT_BOOT_AREA,
    .most_reserved = FAT_MAX_RESERVED,
    .table_sectors = table_sectors,

    .plan_geometry = fat_build_geometry,
    .count_clusters = fat_build_clusters,
    .build = fat_build,
    .mend = fat_mend,
    .rescue = fat_rescue,

    .dot_slots = 2,
    .hash_entry = fat_entry_hash,
    .copy_entry = fat_entry_copy,
    .erase_entry = fat_entry_erase,

    .directory_bytes = fat_view_directory_bytes,
    .encode_directory = fat_view_encode_directory,
    .unlist = fat_view_unlist,
    .add_link_sectors = fs_add_table_sectors,
    .encode_links = fat_view_encode_links,
    .encode_boot = fat_view_encode_boot,
    .makes_sense = fat_view_makes_sense,

    .most_directory_slots = FAT_MAX_SLOTS,
    .begin = begin,
    .read_links = fat_links_read,
    .allocation_sector = allocation_sector,
    .read_slots = fat_listings_read_slots,
    .find_entry = fat_listings_find_entry,
    .same_name = fat_slot_same_name,
    .same_birth = fat_slot_same_birth,
    .lives_unlisted = fat_listings_lives_unlisted,
    .discover_listings = fat_listings_discover,
    .read_entry = read_entry,
    .next_run = fat_chains_next_run,
    .contest = fat_chains_contest,
    .named_parent = named_parent,
    .name_entry = name_entry,
};
