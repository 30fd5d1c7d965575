#include "fs/exfat/exfat.h"

#include "fs/exfat/boot.h"
#include "fs/exfat/build.h"
#include "fs/exfat/chains.h"
#include "fs/exfat/links.h"
#include "fs/exfat/listings.h"
#include "fs/exfat/lost.h"
#include "fs/exfat/mend.h"
#include "fs/exfat/set.h"
#include "fs/exfat/tables.h"
#include "fs/exfat/view.h"

static uint32_t table_sectors(uint32_t clusters)
{
    return (uint32_t)divide_up(min32(clusters, EXFAT_MAX_CLUSTERS) + FS_FIRST_CLUSTER,
                               FS_SECTOR_LINKS);
}

static void encode_boot(uint8_t *area, const struct fs_geometry *view, const struct fs_label *label,
                        uint32_t free_clusters)
{
    (void)label;
    exfat_boot_encode(area, view, free_clusters);
}

static int begin(struct fs_tree *tree)
{
    tree->own = memory_zeroed(1, sizeof(struct exfat_own));
    exfat_own(tree)->root_changed = true;
    exfat_node_create(tree, true, tree->geometry.root_cluster, 1);
    int error =
        exfat_boot_vet(&tree->source, &tree->geometry, tree->source.lists_all, &tree->trouble);
    if (error || tree->trouble)
        return error;
    error = exfat_links_read_all(tree);
    return error ? error : exfat_lost_find_tables(tree);
}

static void end(struct fs_tree *tree)
{
    struct exfat_own *own = exfat_own(tree);

    extents_clear(&own->links);
    extents_clear(&own->link_times);
    extents_clear(&own->reserved_links);
    extents_clear(&own->growing);
    extents_clear(&own->unvetted);
    extents_clear(&own->vetted);
    extents_clear(&own->unknown);
    free(own);
}

static uint32_t named_parent(const struct fs_directory *directory)
{
    (void)directory;
    return 0;
}

const struct fs_format exfat_format = {
    .name = "exFAT",
    .most_file_bytes = EXFAT_MAX_FILE_BYTES,
    .most_cluster_sectors = EXFAT_MAX_CLUSTER_SECTORS,
    .usual_cluster_sectors = 256,
    .partition_type = 0x07,

    .decode_boot = exfat_boot_decode,
    .may_be_view = exfat_boot_has_ballast,
    .complete_geometry = exfat_geometry_complete,
    .boot_sectors = EXFAT_BOOT_AREA,
    .most_reserved = UINT32_MAX,
    .table_sectors = table_sectors,

    .plan_geometry = exfat_build_geometry,
    .count_clusters = exfat_build_clusters,
    .build = exfat_build,
    .mend = exfat_mend,

    .hash_entry = exfat_set_hash,
    .copy_entry = exfat_set_copy,
    .erase_entry = exfat_set_erase_at,

    .chain_tables = exfat_tables_chain,
    .chain_reserved = exfat_links_chain_reserved,
    .directory_bytes = exfat_view_directory_bytes,
    .encode_directory = exfat_view_encode_directory,
    .unlist = exfat_view_unlist,
    .add_link_sectors = exfat_view_add_link_sectors,
    .encode_links = exfat_view_encode_links,
    .encode_boot = encode_boot,
    .makes_sense = exfat_view_makes_sense,

    .most_directory_slots = EXFAT_MAX_SLOTS,
    .has_lengths = true,
    .begin = begin,
    .end = end,
    .read_links = exfat_links_read,
    .allocation_sector = exfat_allocation_sector,
    .read_slots = exfat_listings_read_slots,
    .find_entry = exfat_listings_find_entry,
    .same_name = exfat_digest_same_name,
    .same_birth = exfat_digest_same_birth,
    .lives_unlisted = exfat_listings_lives_unlisted,
    .discover_listings = exfat_listings_discover,
    .read_entry = exfat_chains_read_entry,
    .next_run = exfat_chains_next_run,
    .contest = exfat_chains_contest,
    .named_parent = named_parent,
    .name_entry = exfat_set_name,
};
