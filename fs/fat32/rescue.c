#include "fs/fat32/rescue.h"

#include <inttypes.h>

#include "fs/common/chains.h"
#include "fs/common/follow.h"
#include "fs/common/mender.h"
#include "fs/fat32/listings.h"
#include "fs/fat32/slot.h"
#include "fs/fat32/table.h"

/* A sector of the FAT with more than this many impossible links has no true ones. */
#define MAX_SLIPS 8U

struct rescue {
    struct mender mender;      /* only to report */
    struct sector_source disk; /* with the edits so far */
    const struct fs_geometry *geometry;
    struct edits *edits;
    struct fs_tree *tree;
    struct extents relinked; /* clusters */
    struct extents given;    /* clusters that have been added to a file */
    struct extents wanted;   /* clusters that an entry or a link leads to */
    int error;               /* the first; after it, reads give zeros */
};

static void read_sector(struct rescue *rescue, void *bytes, uint32_t sector)
{
    if (!rescue->error)
        rescue->error = source_read(&rescue->disk, bytes, sector, 1);
    if (rescue->error)
        memset(bytes, 0, SECTOR_BYTES);
}

static uint32_t table_sector(const struct rescue *rescue, uint32_t at, bool is_spare)
{
    const struct fs_geometry *geometry = rescue->geometry;

    return fs_copy_start(geometry, (geometry->active_fat + is_spare) % geometry->fat_count) + at;
}

static bool is_garbled(const struct rescue *rescue, const uint8_t *entries, uint32_t at)
{
    uint32_t slips = 0;

    for (uint32_t i = 0; i < FS_SECTOR_LINKS; i++)
        slips +=
            fs_is_cluster(rescue->geometry, at * FS_SECTOR_LINKS + i) &&
            fat_link_decode(rescue->geometry, load32(entries + (size_t)i * 4)) == FS_LINK_NONSENSE;
    return slips > MAX_SLIPS;
}

/* Their clusters count as free until a chain is found to need them. */
static void clear_garbled_sectors(struct rescue *rescue)
{
    uint8_t entries[SECTOR_BYTES];
    uint32_t garbled = 0;

    for (uint32_t at = 0; at < fs_table_sectors(rescue->geometry); at++) {
        read_sector(rescue, entries, table_sector(rescue, at, false));
        if (!is_garbled(rescue, entries, at))
            continue;
        read_sector(rescue, entries, table_sector(rescue, at, true));
        if (is_garbled(rescue, entries, at))
            memset(entries, 0, sizeof entries);
        edits_write(rescue->edits, entries, table_sector(rescue, at, false), 1);
        garbled++;
    }
    if (garbled)
        mender_say(&rescue->mender, NULL, "replaced %" PRIu32 " garbled sectors of the FAT",
                   garbled);
}

/* What the other copy of the FAT says. It may be older, so it is asked only where a chain breaks.
 */
static uint32_t spare_link(struct rescue *rescue, uint32_t cluster)
{
    uint8_t entries[SECTOR_BYTES];

    read_sector(rescue, entries, table_sector(rescue, cluster / FS_SECTOR_LINKS, true));
    return fat_link_decode(rescue->geometry,
                           load32(entries + (size_t)(cluster % FS_SECTOR_LINKS) * 4));
}

static void relink(struct rescue *rescue, uint32_t cluster, uint32_t link)
{
    if (fs_links_get(&rescue->tree->table, cluster) == link)
        return;
    fs_chains_relink(rescue->tree, cluster, 1, link);
    extents_add(&rescue->relinked, cluster, 1);
}

static void settle(struct rescue *rescue)
{
    if (!rescue->error && !rescue->tree->trouble)
        rescue->error = fs_tree_settle(rescue->tree);
}

static bool is_nobodys(const struct rescue *rescue, uint32_t cluster)
{
    return fs_is_cluster(rescue->geometry, cluster) &&
           !extents_overlap(&rescue->tree->owners, cluster, 1) &&
           !extents_overlap(&rescue->given, cluster, 1) &&
           fs_links_get(&rescue->tree->table, cluster) != FS_LINK_BAD;
}

/* 0 before the first. */
static uint32_t cluster_before(const struct fs_node *node, uint32_t index)
{
    uint64_t cluster = 0;

    if (index > 0)
        extents_get(&node->chain, index - 1, &cluster);
    return (uint32_t)cluster;
}

static uint32_t link_past_end(const struct rescue *rescue, const struct fs_node *node)
{
    return node->chain.keys
               ? fs_links_get(&rescue->tree->table, cluster_before(node, node->chain.keys))
               : node->first_cluster;
}

static uint32_t needed_clusters(const struct rescue *rescue, const struct fs_node *node)
{
    return fs_clusters_for(rescue->geometry, node->size_bytes);
}

static bool begins_directory(struct rescue *rescue, uint32_t cluster)
{
    struct fs_slot slots[FS_SECTOR_SLOTS];

    read_sector(rescue, slots, fs_cluster_sector(rescue->geometry, cluster));
    return fat_listings_begin_directory(slots, cluster);
}

/* Gives a directory the free clusters that it leads to, which may list more. */
static void rejoin_directory(struct rescue *rescue, struct fs_node *node)
{
    uint32_t before = node->chain.keys;

    while (node->directory && node->stop == FS_STOP_FREE && !rescue->error &&
           !rescue->tree->trouble) {
        uint32_t cluster = link_past_end(rescue, node);
        if (!is_nobodys(rescue, cluster) || extents_overlap(&rescue->relinked, cluster, 1) ||
            (node->chain.keys == 0 && node->id != FS_ROOT_ID && !begins_directory(rescue, cluster)))
            break;
        uint32_t spare = spare_link(rescue, cluster);
        relink(rescue, cluster,
               spare != cluster && is_nobodys(rescue, spare) ? spare : FS_LINK_END);
        settle(rescue);
    }
    if (node->chain.keys > before)
        mender_say(&rescue->mender, node, "linked %" PRIu32 " clusters to the directory again",
                   node->chain.keys - before);
}

/* Where two chains meet, the rest goes to the one whose size it fits. */
static void untangle(struct rescue *rescue, struct fs_node *node)
{
    uint32_t cluster = link_past_end(rescue, node);
    uint64_t owner;

    if (node->stop != FS_STOP_TAKEN || !extents_get(&rescue->tree->owners, cluster, &owner))
        return;
    struct fs_node *holder = fs_tree_node(rescue->tree, extent_tag(owner));
    uint32_t index = (uint32_t)owner;
    uint32_t its_need = needed_clusters(rescue, holder);
    bool fits = node->directory ? node->chain.keys == 0 && begins_directory(rescue, cluster)
                                : node->chain.keys + holder->chain.keys - index ==
                                          needed_clusters(rescue, node) &&
                                      (node->chain.keys == 0 || holder->chain.keys != its_need);
    if (index == 0 || !(fits || (!holder->directory && index >= its_need)))
        return;
    mender_say(&rescue->mender, holder, "ended its chain where it ran into another's");
    relink(rescue, cluster_before(holder, index), FS_LINK_END);
    settle(rescue);
}

static bool lists_any(const struct fs_directory *directory, uint32_t first_slot, uint32_t count)
{
    for (uint32_t slot = first_slot; slot < min32(directory->held, first_slot + count); slot++)
        if (directory->children[slot])
            return true;
    return false;
}

/* A directory whose chain has strayed into a file would have that file's bytes cleared. */
static void end_before_noise(struct rescue *rescue, struct fs_node *node)
{
    uint32_t slots = rescue->geometry->cluster_sectors * FS_SECTOR_SLOTS;

    for (uint32_t index = 1; node->directory && index < node->chain.keys; index++) {
        if (!extents_overlap(&node->directory->odd, index * slots, slots) ||
            lists_any(node->directory, index * slots, slots))
            continue;
        mender_say(&rescue->mender, node, "ended its chain where it ran into other data");
        relink(rescue, cluster_before(node, index), FS_LINK_END);
        settle(rescue);
        return;
    }
}

static void rejoin_tree(struct rescue *rescue, struct fs_node *node)
{
    end_before_noise(rescue, node);
    untangle(rescue, node);
    rejoin_directory(rescue, node);
}

/* Or the next reading could settle the dispute the other way. */
static void end_at_dispute(struct rescue *rescue, struct fs_node *node)
{
    if (node->stop != FS_STOP_TAKEN || node->chain.keys == 0 ||
        !extents_overlap(&rescue->tree->owners, link_past_end(rescue, node), 1))
        return;
    mender_say(&rescue->mender, node, "ended its chain where it ran into another's");
    relink(rescue, cluster_before(node, node->chain.keys), FS_LINK_END);
}

/* The cluster that follows `last` in a file that needs more, or 0. Recorders allocate in a row. */
static uint32_t find_next(struct rescue *rescue, uint32_t last, uint32_t *guesses)
{
    const struct extents *table = &rescue->tree->table;
    uint32_t link = fs_links_get(table, last);

    if (is_nobodys(rescue, link))
        return link;
    uint32_t spare = spare_link(rescue, last);
    if (is_nobodys(rescue, spare))
        return spare;
    if (!is_nobodys(rescue, last + 1) || extents_overlap(&rescue->wanted, last + 1, 1) ||
        (link == FS_LINK_END && !extents_overlap(table, last + 1, 1)))
        return 0;
    ++*guesses;
    return last + 1;
}

static void rejoin_file(struct rescue *rescue, struct fs_node *node)
{
    uint32_t last = cluster_before(node, node->chain.keys);
    uint32_t count = node->chain.keys;
    uint32_t guesses = 0;

    for (; !node->directory && count < needed_clusters(rescue, node); count++) {
        uint32_t next = last ? find_next(rescue, last, &guesses) : node->first_cluster;
        if (!is_nobodys(rescue, next))
            break;
        if (last)
            relink(rescue, last, next);
        extents_add(&rescue->given, next, 1);
        last = next;
    }
    if (count == node->chain.keys)
        return;
    relink(rescue, last, FS_LINK_END);
    mender_say(&rescue->mender, node, "linked %" PRIu32 " clusters to it again%s",
               count - node->chain.keys,
               guesses ? ", some only because they lie in a row: play it to be sure" : "");
}

/* A recorder that loses its power has written more of a clip than the entry says. */
static void grow_file(struct rescue *rescue, struct fs_node *node)
{
    const struct fs_node *parent = fs_tree_node(rescue->tree, node->parent);
    uint32_t size = (uint32_t)min64((uint64_t)node->chain.keys * fs_cluster_bytes(rescue->geometry),
                                    UINT32_MAX);
    struct fs_slot slots[FS_SECTOR_SLOTS];
    struct extent at;

    if (node->directory || node->chain.keys <= needed_clusters(rescue, node) || !parent ||
        !fs_tree_locate(rescue->tree, parent, node->slot / FS_SECTOR_SLOTS, &at))
        return;
    read_sector(rescue, slots, at.start);
    fat_slot_point(&slots[node->slot % FS_SECTOR_SLOTS], node->first_cluster, size);
    edits_write(rescue->edits, slots, at.start, 1);
    mender_say(&rescue->mender, node,
               "raised its size from %" PRIu64 " to the %" PRIu32 " bytes of its chain",
               node->size_bytes, size);
}

static void note_wanted(struct rescue *rescue, struct fs_node *node)
{
    if (fs_is_cluster(rescue->geometry, node->first_cluster))
        extents_add(&rescue->wanted, node->first_cluster, 1);
}

/* Also for the nodes that turn up meanwhile. */
static void visit(struct rescue *rescue, void (*step)(struct rescue *, struct fs_node *))
{
    for (uint32_t id = FS_ROOT_ID; id < rescue->tree->nodes.count && !rescue->tree->trouble; id++) {
        struct fs_node *node = fs_tree_node(rescue->tree, id);
        if (node && node->kind != FS_NODE_GONE)
            step(rescue, node);
    }
}

static void store_links(struct rescue *rescue)
{
    uint8_t entries[SECTOR_BYTES];

    EXTENTS_ALL (run, &rescue->relinked)
        for (uint32_t at = run.start, count; at < extent_end(run); at += count) {
            uint32_t sector = table_sector(rescue, at / FS_SECTOR_LINKS, false);
            count = min32(extent_end(run) - at, FS_SECTOR_LINKS - at % FS_SECTOR_LINKS);
            read_sector(rescue, entries, sector);
            fat_table_encode(&rescue->tree->table, at, count,
                             entries + (size_t)(at % FS_SECTOR_LINKS) * 4);
            edits_write(rescue->edits, entries, sector, 1);
        }
}

static void rejoin(struct rescue *rescue)
{
    struct fs_tree *tree = rescue->tree;
    const struct fs_node *root = fs_tree_node(tree, FS_ROOT_ID);

    if (root->stop == FS_STOP_FREE && root->chain.keys == 0)
        tree->trouble = NULL;
    visit(rescue, rejoin_tree);
    visit(rescue, end_before_noise);
    visit(rescue, note_wanted);
    EXTENTS_ALL (links, &tree->table)
        if (fs_is_cluster(rescue->geometry, fs_link_of(links)))
            extents_add(&rescue->wanted, fs_link_of(links), links.count);
    visit(rescue, rejoin_file);
    visit(rescue, end_at_dispute);
    visit(rescue, grow_file);
    store_links(rescue);
}

int fat_rescue(const struct fs_format *format, const struct sector_source *disk,
               const struct fs_geometry *geometry, struct fs_mending *mending)
{
    mending->edits = (struct edits){.base = *disk};
    struct rescue rescue = {.mender.mending = mending,
                            .disk = edits_source(&mending->edits),
                            .geometry = geometry,
                            .edits = &mending->edits};

    clear_garbled_sectors(&rescue);
    if (!rescue.error)
        rescue.error = fs_tree_open(&rescue.tree, format, &rescue.disk, geometry);
    rescue.mender.tree = rescue.tree;
    if (!rescue.error)
        rejoin(&rescue);
    fs_tree_close(rescue.tree);
    extents_clear(&rescue.relinked);
    extents_clear(&rescue.given);
    extents_clear(&rescue.wanted);
    return rescue.error;
}
