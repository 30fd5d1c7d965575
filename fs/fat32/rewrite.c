#include <inttypes.h>

#include "fs/common/nodes.h"
#include "fs/fat32/boot.h"
#include "fs/fat32/slot.h"
#include "fs/fat32/table.h"

#include "fs/fat32/rewrite.h"

#define READ_SECTORS 64U

/* The bits of the second entry that say "cleanly unmounted" and "no disk errors". */
#define CLEAN_BITS 0x0C000000U

static void restore_dots(struct fs_tree *tree, struct fs_node *node)
{
    static const char *const names[] = {".          ", "..         "};
    const struct fs_node *parent = fs_tree_node(tree, node->parent);

    if (node->directory->held == 0)
        fs_directory_hold(tree, node, FS_SECTOR_SLOTS);
    for (size_t i = 0; i < 2; i++)
        if (fat_slot_kind(&node->directory->slots[i]) <= FAT_SLOT_DELETED)
            node->directory->slots[i] = fat_slot_make(names[i], true, 0, 0);
    fat_slots_point_dots(node->directory->slots, node->first_cluster,
                         parent->id == FS_ROOT_ID ? 0 : parent->first_cluster);
}

/* Odd slots are put back as they were: they are the client's, and nothing shows them broken. */
static uint32_t tidy_around_odd_entries(const struct fs_node *node)
{
    struct fs_directory *directory = node->directory;
    struct fs_slot *tidy = memory_zeroed(directory->held, sizeof *tidy);

    for (uint32_t i = 0; i < directory->held; i++)
        tidy[i] = fat_slot_kind(&directory->slots[i]) == FAT_SLOT_EMPTY
                      ? directory->slots[i]
                      : fat_slot_understood(directory, i);
    uint32_t tidied = fat_slots_tidy(tidy, directory->held);
    for (uint32_t i = 0; i < directory->held; i++)
        if (fat_slot_kind(&directory->slots[i]) == FAT_SLOT_EMPTY ||
            !extents_overlap(&directory->odd, i, 1))
            directory->slots[i] = tidy[i];
    free(tidy);
    return tidied;
}

static int rewrite_directory(struct mender *mender, struct fs_node *node)
{
    struct fs_tree *tree = mender->tree;
    uint32_t changed = 0;

    if (node->parent)
        restore_dots(tree, node);
    uint32_t tidied = tidy_around_odd_entries(node);
    int error = mender_store_directory(mender, node, &changed);
    if (changed)
        mender_say(mender, node,
                   "rewrote %" PRIu32 " sectors of the directory, clearing %" PRIu32
                   " stray end marks and pieces of long names",
                   changed, tidied);
    return error;
}

/* Stores the mended links over a piece of the active FAT, keeping what already means the same. */
static void mend_links(const struct mender *mender, uint8_t *entries, uint32_t first,
                       uint32_t count)
{
    const struct fs_geometry *geometry = &mender->tree->geometry;
    uint8_t links[READ_SECTORS * SECTOR_BYTES];

    memset(links, 0, (size_t)count * 4);
    fat_table_encode(&mender->table, first, count, links);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t entry = load32(entries + (size_t)i * 4);
        uint32_t link = load32(links + (size_t)i * 4);
        if (fs_is_cluster(geometry, first + i) && fat_link_decode(geometry, entry) != link)
            store32(entries + (size_t)i * 4, (entry & ~FAT_LINK_MASK) | link);
    }
    if (first == 0 && fat_link_decode(geometry, load32(entries) | 8) != FS_LINK_END)
        fat_table_encode_head(entries);
    else if (first == 0)
        store32(entries + 4, load32(entries + 4) | CLEAN_BITS);
}

static int rewrite_links(struct mender *mender, uint32_t at, uint32_t count, uint32_t *changed)
{
    const struct fs_tree *tree = mender->tree;
    const struct fs_geometry *geometry = &tree->geometry;
    uint8_t old[READ_SECTORS * SECTOR_BYTES];
    uint8_t new[READ_SECTORS * SECTOR_BYTES];
    int error =
        source_read(&tree->source, new, fs_copy_start(geometry, geometry->active_fat) + at, count);

    if (!error && (at == 0 || !bytes_zero(new, sector_bytes(count)) ||
                   extents_overlap(&mender->table, at * FS_SECTOR_LINKS, count * FS_SECTOR_LINKS)))
        mend_links(mender, new, at * FS_SECTOR_LINKS, count * FS_SECTOR_LINKS);
    for (uint32_t copy = 0; copy < geometry->fat_count && !error; copy++) {
        uint32_t sector = fs_copy_start(geometry, copy) + at;
        error = source_read(&tree->source, old, sector, count);
        if (!error)
            *changed += mender_edit_differences(mender, old, new, sector, count);
    }
    return error;
}

static int rewrite_tables(struct mender *mender)
{
    uint32_t sectors = fs_table_sectors(&mender->tree->geometry);
    uint32_t changed = 0;
    int error = 0;

    for (uint32_t at = 0; at < sectors && !error; at += READ_SECTORS)
        error = rewrite_links(mender, at, min32(sectors - at, READ_SECTORS), &changed);
    if (changed)
        mender_say(mender, NULL, "rewrote %" PRIu32 " sectors of the FAT and its copies", changed);
    return error;
}

static int rewrite_summary(struct mender *mender)
{
    const struct fs_tree *tree = mender->tree;
    const struct fs_geometry *geometry = &tree->geometry;
    uint32_t free_clusters = geometry->cluster_end - FS_FIRST_CLUSTER - mender->table.keys;
    uint8_t sector[SECTOR_BYTES];
    int error = source_read(&tree->source, sector, geometry->start, 1);

    if (!error && fat_boot_mark_clean(sector)) {
        edits_write(&mender->mending->edits, sector, geometry->start, 1);
        mender_say(mender, NULL, "cleared the dirty flag");
    }
    if (error || !geometry->info_sector)
        return error;
    error = source_read(&tree->source, sector, geometry->info_sector, 1);
    if (!error && fat_info_correct(sector, free_clusters)) {
        edits_write(&mender->mending->edits, sector, geometry->info_sector, 1);
        mender_say(mender, NULL, "set the free count to %" PRIu32, free_clusters);
    }
    return error;
}

int mender_rewrite(struct mender *mender)
{
    struct fs_tree *tree = mender->tree;
    int error = 0;

    EXTENTS_ALL (links, &tree->table)
        if (fs_link_of(links) == FS_LINK_BAD)
            fs_links_set(&mender->table, links.start, links.count, FS_LINK_BAD);
    /* Surplus that could not be gathered stays allocated. */
    if (mender->mending->surplus != FS_SURPLUS_DROP)
        EXTENTS_ALL (lost, &mender->surplus)
            EXTENTS_EACH (links, &tree->table, lost.start, extent_end(lost))
                fs_links_set(&mender->table, links.start, links.count, fs_link_of(links));
    for (uint32_t id = FS_ROOT_ID; id < tree->nodes.count && !error; id++) {
        struct fs_node *node = fs_tree_node(tree, id);
        if (!node || node->kind == FS_NODE_GONE)
            continue;
        fs_links_set_chain(&mender->table, &node->chain);
        if (node->directory)
            error = rewrite_directory(mender, node);
    }
    if (!error)
        error = rewrite_tables(mender);
    return error ? error : rewrite_summary(mender);
}
