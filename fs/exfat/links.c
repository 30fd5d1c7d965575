#include "fs/exfat/links.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/common/table.h"
#include "fs/exfat/lost.h"
#include "fs/exfat/set.h"
#include "fs/exfat/table.h"

#define READ_SECTORS 64U

static void queue_owners(struct fs_tree *tree, uint32_t cluster, uint32_t count)
{
    EXTENTS_EACH (owned, &tree->owners, cluster, cluster + count)
        fs_node_queue_walk(tree, fs_tree_node(tree, extent_tag(owned.value)),
                           (uint32_t)owned.value);
    tree->ownership_changed = true;
}

/* A bad cluster is one that the FAT calls so and the bitmap keeps from use. */
static void mark_bad(struct fs_tree *tree, uint32_t cluster, uint32_t count)
{
    EXTENTS_EACH (links, &exfat_own(tree)->links, cluster, cluster + count)
        if (fs_link_of(links) == FS_LINK_BAD)
            EXTENTS_EACH (taken, &tree->table, links.start, extent_end(links))
                fs_links_set(&tree->table, taken.start, taken.count, FS_LINK_BAD);
}

static void relink(struct fs_tree *tree, uint32_t cluster, uint32_t count, uint32_t link)
{
    fs_links_set(&exfat_own(tree)->links, cluster, count, link);
    EXTENTS_EACH (taken, &tree->table, cluster, cluster + count)
        fs_links_set(&tree->table, taken.start, taken.count, FS_LINK_END);
    mark_bad(tree, cluster, count);
    queue_owners(tree, cluster, count);
}

static int read_fat(struct fs_tree *tree, uint32_t sector, uint32_t count)
{
    return fs_table_read(tree, &exfat_own(tree)->links,
                         &(struct fs_table_format){exfat_link_decode, exfat_table_encode, relink},
                         sector, count);
}

static bool bit_of(const uint8_t *bits, uint32_t bit)
{
    return bits[bit / 8] >> bit % 8 & 1;
}

static void compare_bits(struct fs_tree *tree, uint32_t first, uint32_t count, const uint8_t *old,
                         const uint8_t *new)
{
    for (uint32_t bit = 0, end; bit < count; bit = end) {
        bool was_set = bit_of(old, bit);
        bool is_set = bit_of(new, bit);
        for (end = bit + 1;
             end < count && bit_of(old, end) == was_set && bit_of(new, end) == is_set;)
            end++;
        if (was_set == is_set)
            continue;
        fs_chains_relink(tree, first + bit, end - bit, is_set ? FS_LINK_END : FS_LINK_FREE);
        mark_bad(tree, first + bit, end - bit);
    }
}

/* Reads sectors of a bitmap that begins at `start`. */
static int read_bitmap(struct fs_tree *tree, uint32_t start, uint32_t sector, uint32_t count)
{
    uint8_t old[READ_SECTORS * SECTOR_BYTES];
    uint8_t new[READ_SECTORS * SECTOR_BYTES];

    for (uint32_t end = sector + count; sector < end; sector += count) {
        uint32_t first = exfat_bitmap_cluster(sector);
        count = min32(end - sector, READ_SECTORS);
        int error = source_read(&tree->source, new, start + sector, count);
        if (error)
            return error;
        exfat_lost_note_bits(tree, start, sector, count);
        memset(old, 0, sector_bytes(count));
        exfat_bitmap_encode(&tree->table, sector, count, old);
        if (memcmp(old, new, sector_bytes(count)) != 0)
            compare_bits(tree, first,
                         min32(count * EXFAT_SECTOR_BITS, tree->geometry.cluster_end - first), old,
                         new);
    }
    return 0;
}

int exfat_links_read_all(struct fs_tree *tree)
{
    return read_fat(tree, 0, fs_table_sectors(&tree->geometry));
}

static int read_written_bitmap(struct fs_tree *tree)
{
    uint32_t start = exfat_own(tree)->bitmap_start;

    EXTENTS_EACH (written, &tree->written, start, start + exfat_bitmap_sectors(&tree->geometry)) {
        int error = read_bitmap(tree, start, written.start - start, written.count);
        if (error)
            return error;
        for (uint32_t i = 0; i < written.count; i++) {
            uint32_t first = exfat_bitmap_cluster(written.start - start + i);
            fs_history_doubt(tree, first,
                             min32(first + EXFAT_SECTOR_BITS, tree->geometry.cluster_end),
                             written.value + i);
        }
    }
    return 0;
}

/* Any write can be the evidence that chains.c waits for. */
static void review_doubts(struct fs_tree *tree)
{
    struct exfat_own *own = exfat_own(tree);
    uint32_t first;
    uint32_t end;

    EXTENTS_ALL (written, &tree->written)
        if (fs_clusters_touched(&tree->geometry, written.start, extent_end(written), &first,
                                &end) &&
            extents_overlap(&own->vetted, first, end - first)) {
            extents_remove(&own->vetted, first, end - first);
            extents_add(&tree->suspects, first, end - first);
        }
    ARRAY_EACH (id, &tree->waiting) {
        struct fs_node *node = fs_tree_node(tree, *id);
        if (node && node->known_row)
            fs_node_queue_walk(tree, node, 0);
    }
}

int exfat_links_read(struct fs_tree *tree)
{
    uint32_t start = tree->geometry.fat_start;

    EXTENTS_EACH (written, &tree->written, start, start + fs_table_sectors(&tree->geometry)) {
        int error = read_fat(tree, written.start - start, written.count);
        if (error)
            return error;
        extents_set(&exfat_own(tree)->link_times, written.start - start, written.count,
                    written.value);
        /* That it was written can be what a chain waits for, even if no link has changed. */
        tree->ownership_changed |= tree->waiting.count > 0;
    }
    review_doubts(tree);
    return read_written_bitmap(tree);
}

uint32_t exfat_allocation_sector(const struct fs_tree *tree, uint32_t cluster)
{
    return exfat_own(tree)->bitmap_start + (cluster - FS_FIRST_CLUSTER) / EXFAT_SECTOR_BITS;
}

void exfat_links_chain_reserved(const struct fs_tree *tree, struct extents *links)
{
    extents_merge(links, &exfat_own(tree)->reserved_links);
}

static void find_reservations(const struct fs_directory *root, struct fs_slot *found)
{
    memset(found, 0, EXFAT_RESERVATIONS * sizeof *found);
    for (uint32_t index = root->held; index-- > 0;) {
        if (root->slots[index].bytes[0] == EXFAT_BITMAP)
            found[EXFAT_RESERVE_BITMAP] = root->slots[index];
        else if (root->slots[index].bytes[0] == EXFAT_UPCASE)
            found[EXFAT_RESERVE_UPCASE] = root->slots[index];
        else if (exfat_set_is_hidden(root, index))
            found[EXFAT_RESERVE_HIDDEN] = root->slots[index + 1];
    }
}

/* Some formatters give their tables no chain. Returns whether it is all in one row. */
static bool reserve(struct fs_tree *tree, struct exfat_stream stream, bool is_table)
{
    const struct fs_geometry *geometry = &tree->geometry;
    uint32_t wanted =
        fs_clusters_for(geometry, min64(stream.length_bytes, sector_offset(geometry->sectors)));
    uint32_t cluster = stream.first_cluster;
    struct extents chain = {0};

    while (wanted > 0 && fs_is_cluster(geometry, cluster)) {
        uint32_t link = FS_LINK_END;
        uint32_t count =
            stream.is_row ? wanted : fs_links_run(&exfat_own(tree)->links, cluster, &link);
        count = min32(min32(count == 0 && is_table ? wanted : count, wanted),
                      geometry->cluster_end - cluster);
        struct extent run;
        if (count == 0 || extents_at(&tree->reserved, cluster, cluster + count, &run))
            break;
        link = run.count == count ? link : FS_LINK_END;
        count = run.count;
        extents_add(&tree->reserved, cluster, count);
        extents_set(&chain, chain.keys, count, cluster);
        queue_owners(tree, cluster, count);
        wanted -= count;
        cluster = link;
    }
    bool is_one_row = chain.count == 1 && wanted == 0;
    fs_links_set_chain(&exfat_own(tree)->reserved_links, &chain);
    extents_clear(&chain);
    return is_one_row;
}

int exfat_links_reserve(struct fs_tree *tree)
{
    struct exfat_own *own = exfat_own(tree);
    struct fs_slot found[EXFAT_RESERVATIONS];

    find_reservations(fs_tree_node(tree, FS_ROOT_ID)->directory, found);
    if (own->bitmap_start && memcmp(found, own->reservations, sizeof found) == 0)
        return 0;
    struct exfat_stream bitmap = exfat_stream_of(&found[EXFAT_RESERVE_BITMAP]);
    extents_clear(&tree->reserved);
    extents_clear(&own->reserved_links);
    if (bitmap.length_bytes < exfat_bitmap_bytes(&tree->geometry) || !reserve(tree, bitmap, true)) {
        tree->trouble = "its exFAT has no bitmap, or one in several pieces";
        return 0;
    }
    reserve(tree, exfat_stream_of(&found[EXFAT_RESERVE_UPCASE]), true);
    reserve(tree, exfat_stream_of(&found[EXFAT_RESERVE_HIDDEN]), false);
    uint32_t start = fs_cluster_sector(&tree->geometry, bitmap.first_cluster);
    int error = read_bitmap(tree, start, 0, exfat_bitmap_sectors(&tree->geometry));
    own->bitmap_start = error ? own->bitmap_start : start;
    if (!error)
        memcpy(own->reservations, found, sizeof found);
    return error;
}
