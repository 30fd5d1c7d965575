#include "fs/exfat/rewrite.h"

#include <inttypes.h>

#include "fs/exfat/boot.h"
#include "fs/exfat/chains.h"
#include "fs/exfat/table.h"

void exfat_node_resize(struct fs_node *node, uint64_t length_bytes, uint64_t valid_bytes)
{
    struct exfat_stream stream = exfat_stream_of(&node->entry);

    stream.length_bytes = node->size_bytes = length_bytes;
    stream.valid_bytes = valid_bytes;
    exfat_stream_store(&node->entry, stream);
}

struct exfat_stream exfat_node_stream(const struct fs_tree *tree, const struct fs_node *node)
{
    struct exfat_stream stream = exfat_stream_of(&node->entry);
    uint64_t first = 0;

    extents_get(&node->chain, 0, &first);
    stream.first_cluster = (uint32_t)first;
    stream.is_row &= node->chain.count == 1;
    if (node->directory)
        stream.length_bytes = stream.valid_bytes =
            (uint64_t)node->chain.keys * fs_cluster_bytes(&tree->geometry);
    return stream;
}

static void rewrite_set(struct mender *mender, const struct fs_node *node)
{
    struct fs_directory *directory = fs_tree_node(mender->tree, node->parent)->directory;
    struct exfat_set set = exfat_set_read(directory, node->slot);
    struct exfat_stream stream = exfat_node_stream(mender->tree, node);
    uint64_t listed = exfat_stream_of(&set.slots[1]).length_bytes;

    if (exfat_set_state(directory, node->slot) != EXFAT_SET_SEALED)
        mender_say(mender, node, "sealed its entries again");
    if (node->directory && listed != stream.length_bytes)
        mender_say(mender, node,
                   "set its length from %" PRIu64 " to the %" PRIu64 " bytes it holds", listed,
                   stream.length_bytes);
    exfat_set_point(&set, stream);
    memcpy(&directory->slots[node->slot], set.slots, set.count * sizeof *set.slots);
}

static int rewrite_directory(struct mender *mender, const struct fs_node *node)
{
    uint32_t tidied = exfat_slots_tidy(node->directory, node->id == FS_ROOT_ID);
    uint32_t changed = 0;
    int error = mender_store_directory(mender, node, &changed);

    if (changed)
        mender_say(mender, node,
                   "rewrote %" PRIu32 " sectors of the directory, clearing %" PRIu32
                   " stray end marks and entries",
                   changed, tidied);
    return error;
}

/*
 * Only the links that `wanted` has are stored, and only where the FAT has others. Several values
 * are read as a chain's end and one is right, so the bytes of every end are looked at.
 */
static int rewrite_fat(struct mender *mender, const struct extents *wanted)
{
    const struct fs_tree *tree = mender->tree;
    struct extents sectors = {0};
    struct extent old;
    uint32_t changed = 0;
    int error = 0;

    fs_add_table_sectors(&tree->geometry, 0, 1, &sectors);
    EXTENTS_ALL (run, wanted)
        for (uint32_t done = 0; done < run.count; done += old.count)
            if (!extents_at(&exfat_own(tree)->links, run.start + done, extent_end(run), &old) ||
                old.value != run.value + done || fs_link_of(run) == FS_LINK_END)
                fs_add_table_sectors(&tree->geometry, old.start, old.count, &sectors);
    EXTENTS_ALL (run, &sectors)
        for (uint32_t sector = run.start; sector < extent_end(run) && !error; sector++) {
            uint8_t was[SECTOR_BYTES] = {0};
            uint8_t new[SECTOR_BYTES];
            error = source_read(&tree->source, was, sector, 1);
            memcpy(new, was, sizeof new);
            exfat_table_encode(wanted, (sector - tree->geometry.fat_start) * FS_SECTOR_LINKS,
                               FS_SECTOR_LINKS, new);
            changed += mender_edit_differences(mender, was, new, sector, 1);
        }
    extents_clear(&sectors);
    if (changed && !error)
        mender_say(mender, NULL, "rewrote %" PRIu32 " sectors of the FAT", changed);
    return error;
}

/* The bits past the last cluster stay as they are. */
static int rewrite_bitmap(struct mender *mender)
{
    const struct fs_tree *tree = mender->tree;
    uint32_t start = exfat_own(tree)->bitmap_start;
    uint32_t changed = 0;

    for (uint32_t at = 0; at < exfat_bitmap_sectors(&tree->geometry); at++) {
        uint8_t was[SECTOR_BYTES] = {0};
        uint8_t new[SECTOR_BYTES] = {0};
        uint8_t stored[SECTOR_BYTES];
        exfat_bitmap_encode(&tree->table, at, 1, was);
        exfat_bitmap_encode(&mender->table, at, 1, new);
        if (memcmp(was, new, sizeof new) == 0)
            continue;
        int error = source_read(&tree->source, stored, start + at, 1);
        if (error)
            return error;
        for (size_t i = 0; i < sizeof new; i++)
            new[i] |= stored[i] & (uint8_t)~was[i];
        changed += mender_edit_differences(mender, stored, new, start + at, 1);
    }
    if (changed)
        mender_say(mender, NULL, "rewrote %" PRIu32 " sectors of the bitmap", changed);
    return 0;
}

static int rewrite_flags(struct mender *mender)
{
    const struct fs_geometry *geometry = &mender->tree->geometry;
    uint8_t sector[SECTOR_BYTES];
    int error = source_read(&mender->tree->source, sector, geometry->start, 1);

    if (!error &&
        exfat_boot_mark_clean(sector, geometry,
                              geometry->cluster_end - FS_FIRST_CLUSTER - mender->table.keys)) {
        edits_write(&mender->mending->edits, sector, geometry->start, 1);
        mender_say(mender, NULL, "cleared the dirty flag, or a wrong percentage in use");
    }
    return error;
}

static bool is_there(const struct fs_node *node)
{
    return node && node->kind != FS_NODE_GONE;
}

int exfat_rewrite(struct mender *mender)
{
    struct fs_tree *tree = mender->tree;
    struct extents chains = {0};
    int error = 0;

    EXTENTS_ALL (taken, &tree->table)
        if (fs_link_of(taken) == FS_LINK_BAD)
            extents_add(&mender->table, taken.start, taken.count);
    extents_merge(&mender->table, &tree->reserved);
    extents_merge(&chains, &exfat_own(tree)->reserved_links);
    if (mender->mending->surplus != FS_SURPLUS_DROP)
        extents_merge(&mender->table, &mender->surplus);
    ARRAY_EACH (node, &tree->nodes) {
        if (!is_there(*node))
            continue;
        EXTENTS_ALL (run, &(*node)->chain)
            extents_add(&mender->table, (uint32_t)run.value, run.count);
        if (!exfat_node_stream(tree, *node).is_row)
            fs_links_set_chain(&chains, &(*node)->chain);
        if ((*node)->parent)
            rewrite_set(mender, *node);
    }
    ARRAY_EACH (node, &tree->nodes)
        if (is_there(*node) && (*node)->directory && !error)
            error = rewrite_directory(mender, *node);
    if (!error)
        error = rewrite_fat(mender, &chains);
    extents_clear(&chains);
    if (!error)
        error = rewrite_bitmap(mender);
    return error ? error : rewrite_flags(mender);
}
