/*
 * An entry says how many clusters it has, and that they are in a row or else in the FAT. Three
 * things make that less than the truth between two writes:
 *
 *   - Freed chains stay in the FAT, and Linux writes the entry first. So a link may be a deleted
 *     file's, and lead anywhere. It takes a cluster from another file only with good evidence.
 *   - A file that leaves its row has no chain until the FAT is written. Its row is remembered.
 *   - Linux does not write a directory's new length when a file in it is fsynced. So a directory
 *     goes on where the FAT or its row leads, if that cluster holds entries. That is a guess, which
 *     any entry that is not stale overrules.
 */
#include "fs/exfat/chains.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"
#include "fs/exfat/set.h"

bool exfat_node_is_row(const struct fs_node *node)
{
    return exfat_stream_of(&node->entry).is_row;
}

bool exfat_chains_read_entry(struct fs_node *node)
{
    struct exfat_stream stream = exfat_stream_of(&node->entry);
    struct extent row;

    if (stream.is_row)
        node->known_row = 0;
    else if (node->was_row && extents_at(&node->chain, 0, EXTENTS_END, &row))
        node->known_row = row.count;
    node->was_row = stream.is_row;
    node->size_bytes = min64(stream.length_bytes, EXFAT_MAX_FILE_BYTES);
    node->first_cluster = stream.length_bytes ? stream.first_cluster : 0;
    return exfat_digest_is_directory(&node->entry);
}

/* The root's entry is ours, and has one cluster. */
static uint32_t count_listed(const struct fs_tree *tree, const struct fs_node *node)
{
    return fs_clusters_for(&tree->geometry, node->size_bytes);
}

static uint32_t cluster_at(const struct fs_node *node, uint32_t index)
{
    uint64_t cluster = 0;

    extents_get(&node->chain, index, &cluster);
    return (uint32_t)cluster;
}

static bool is_unclaimed(const struct fs_tree *tree, uint32_t cluster)
{
    return fs_is_cluster(&tree->geometry, cluster) &&
           extents_overlap(&tree->history.unclaimed, fs_cluster_sector(&tree->geometry, cluster),
                           1);
}

/* Whether a repair believes the entry over the bitmap: not if the node was seen to lose these. */
static bool is_trusted(const struct fs_tree *tree, const struct fs_node *node, struct extent *run)
{
    return exfat_own(tree)->is_mending && !fs_node_was_freed(node) && !fs_node_is_stale(node) &&
           !(extents_at(&tree->history.dropped, run->start, extent_end(*run), run) &&
             extent_tag(run->value) == node->id);
}

/* How many of `count` clusters can be a node's, by the bitmap. */
static uint32_t count_usable(const struct fs_tree *tree, const struct fs_node *node,
                             uint32_t cluster, uint32_t count)
{
    struct extent run;

    if (!fs_is_cluster(&tree->geometry, cluster) ||
        extents_at(&tree->reserved, cluster,
                   cluster + min32(count, tree->geometry.cluster_end - cluster), &run))
        return 0;
    bool is_usable = extents_at(&tree->table, cluster, extent_end(run), &run)
                         ? fs_link_of(run) != FS_LINK_BAD
                         : extents_at(&exfat_own(tree)->unknown, cluster, extent_end(run), &run) ||
                               is_trusted(tree, node, &run);
    return is_usable ? run.count : 0;
}

/*
 * A node's last cluster, if the FAT leads through just as many as the entry says, all of them
 * usable; else 0. In a card view there may be more: a publish lengthens a chain before its entry
 * and bitmap.
 */
static uint32_t find_last(const struct fs_tree *tree, const struct fs_node *node)
{
    const struct extents *links = &exfat_own(tree)->links;
    uint32_t left = count_listed(tree, node);
    uint32_t cluster = node->first_cluster;
    uint32_t last = 0;

    for (uint32_t runs = 0; left > 0 && runs <= links->count; runs++) {
        uint32_t link;
        uint32_t count =
            fs_is_cluster(&tree->geometry, cluster) ? fs_links_run(links, cluster, &link) : 0;
        count = tree->source.lists_all ? min32(count, left) : count;
        if (count == 0 || count > left)
            return 0;
        for (uint32_t done = 0, step; done < count; done += step)
            if ((step = count_usable(tree, node, cluster + done, count - done)) == 0)
                return 0;
        left -= count;
        last = cluster + count - 1;
        cluster = link;
    }
    return left == 0 && (cluster == FS_LINK_END || tree->source.lists_all) ? last : 0;
}

static bool is_complete(const struct fs_tree *tree, const struct fs_node *node)
{
    return find_last(tree, node) != 0;
}

/* When the sector of the FAT with a cluster's link was last written; 0 if that is not known. */
static uint64_t linked_at(const struct fs_tree *tree, uint32_t cluster)
{
    uint64_t written_at = 0;

    extents_get(&exfat_own(tree)->link_times, cluster / FS_SECTOR_LINKS, &written_at);
    return written_at;
}

/*
 * The FAT has caught up if it has the row. If it leaves the row early, either it is stale, or the
 * file was cut and grew again: then that link is newer than the entry, or leads to new data.
 */
static bool has_caught_up(const struct fs_tree *tree, const struct fs_node *node)
{
    const struct exfat_own *own = exfat_own(tree);
    uint32_t link;
    uint32_t count = fs_links_run(&own->links, node->first_cluster, &link);
    uint32_t last =
        node->first_cluster + count - (count > 0 && link != node->first_cluster + count);

    return count >= min32(node->known_row, count_listed(tree, node)) ||
           linked_at(tree, last) > node->changed_at ||
           (is_unclaimed(tree, link) && is_complete(tree, node));
}

static bool is_guess(const struct fs_tree *tree, const struct fs_node *node, uint32_t index)
{
    return index >= count_listed(tree, node);
}

static bool is_linked(const struct fs_tree *tree, const struct fs_node *node, uint32_t index)
{
    return index > 0 && fs_links_get(&exfat_own(tree)->links, cluster_at(node, index - 1)) ==
                            cluster_at(node, index);
}

static uint32_t count_row(const struct fs_tree *tree, const struct fs_node *node)
{
    return exfat_node_is_row(node) ? count_listed(tree, node) : node->known_row;
}

static bool is_firm(const struct fs_tree *tree, const struct fs_node *node, uint32_t index)
{
    return index == 0 || index < count_row(tree, node) || is_complete(tree, node);
}

/*
 * A link outranks a row. It outranks a file that came by the cluster through doubtful links, or
 * whose entry is older than the entries in the cluster.
 */
static bool guess_wins(const struct fs_tree *tree, const struct fs_node *node, bool is_link,
                       uint64_t filled_at, uint64_t owner)
{
    const struct fs_node *holder = fs_tree_node(tree, extent_tag(owner));
    uint32_t index = (uint32_t)owner;

    if (fs_node_is_above(tree, holder, node) || holder->id == FS_ROOT_ID)
        return false;
    if (!holder->parent)
        return exfat_own(tree)->is_mending && !holder->is_unlisted;
    if (is_guess(tree, holder, index))
        return is_link && !is_linked(tree, holder, index);
    return is_link && !holder->directory &&
           (filled_at > holder->changed_at || !is_firm(tree, holder, index));
}

static bool goes_on_in(struct fs_tree *tree, const struct fs_node *node, uint32_t index,
                       uint32_t cluster, bool is_link)
{
    struct exfat_own *own = exfat_own(tree);
    uint64_t filled_at;
    uint64_t owner;

    extents_add(&own->growing, node->id, 1);
    if (count_usable(tree, node, cluster, 1) == 0)
        return false;
    if (cluster_at(node, index) == cluster)
        return true;
    bool is_owned = extents_get(&tree->owners, cluster, &owner);
    if (is_owned && !guess_wins(tree, node, is_link, UINT64_MAX, owner))
        return false;
    if (!extents_get(&own->vetted, cluster, &filled_at)) {
        extents_add(&own->unvetted, cluster, 1);
        return false;
    }
    return filled_at != EXFAT_NOISE && (filled_at != EXFAT_ZEROS || node->id == FS_ROOT_ID) &&
           (!is_owned || guess_wins(tree, node, is_link, filled_at, owner));
}

/* The next cluster of a directory that has all that its entry says, or 0. */
static uint32_t guess_next(struct fs_tree *tree, const struct fs_node *node, uint32_t index)
{
    const struct fs_directory *directory = node->directory;
    uint64_t slots = (uint64_t)index * tree->geometry.cluster_sectors * FS_SECTOR_SLOTS;
    uint32_t last = cluster_at(node, index - 1);
    uint32_t link = fs_links_get(&exfat_own(tree)->links, last);
    bool is_row = exfat_node_is_row(node);

    if (tree->source.lists_all)
        return node->id == FS_ROOT_ID && fs_is_cluster(&tree->geometry, link) ? link : 0;
    if (is_row && (slots > directory->held || directory->slots[slots - 1].bytes[0] == EXFAT_END))
        return 0;
    if (fs_is_cluster(&tree->geometry, link) && (index == 1 || is_linked(tree, node, index - 1)) &&
        goes_on_in(tree, node, index, link, true))
        return link;
    return is_row && last + 1 == node->first_cluster + index &&
                   goes_on_in(tree, node, index, last + 1, false)
               ? last + 1
               : 0;
}

/* When a cluster's first sector was written, if no entry has vouched for it since; else 0. */
static uint64_t unclaimed_since(const struct fs_tree *tree, uint32_t cluster)
{
    uint64_t written_at = 0;

    extents_get(&tree->history.unclaimed, fs_cluster_sector(&tree->geometry, cluster), &written_at);
    return written_at;
}

/* Whether a link that is older than a file's new data leads to the bytes of one between names. */
static bool strays(const struct fs_tree *tree, const struct fs_node *node, uint32_t from,
                   uint32_t to)
{
    uint64_t dropper;

    return extents_get(&tree->history.dropped, to, &dropper) && extent_tag(dropper) != node->id &&
           !is_unclaimed(tree, to) &&
           unclaimed_since(tree, from) > max64(linked_at(tree, from), FS_FIRST_READING);
}

uint32_t exfat_chains_next_run(struct fs_tree *tree, struct fs_node *node, uint32_t index,
                               uint32_t *cluster, enum fs_stop *stop)
{
    const struct extents *links = &exfat_own(tree)->links;
    uint32_t listed = count_listed(tree, node);
    uint32_t link;

    if (index == 0 && node->known_row && has_caught_up(tree, node))
        node->known_row = 0;
    *stop = index < listed || node->known_row ? FS_STOP_FREE : FS_STOP_END;
    if (index >= listed) {
        *cluster = node->directory && index > 0 ? guess_next(tree, node, index) : 0;
        return *cluster != 0;
    }
    uint32_t row = count_row(tree, node);
    *cluster = index == 0 || index < row ? node->first_cluster + index
                                         : fs_links_get(links, cluster_at(node, index - 1));
    if (node->id == FS_ROOT_ID)
        return !extents_overlap(&tree->reserved, *cluster, 1);
    if (!fs_is_cluster(&tree->geometry, *cluster) ||
        (index == 0 && fs_node_is_superseded(tree, node)) ||
        (index >= max32(row, 1) && strays(tree, node, cluster_at(node, index - 1), *cluster)))
        return 0;
    uint32_t count = index < row ? row - index : max32(1, fs_links_run(links, *cluster, &link));
    /* Free clusters are believed only of a chain that is all there. */
    if (index >= max32(row, 1) && !extents_overlap(&tree->table, *cluster, 1) &&
        !extents_overlap(&exfat_own(tree)->unknown, *cluster, 1) &&
        !(exfat_own(tree)->is_mending && is_complete(tree, node)))
        return 0;
    return count_usable(tree, node, *cluster, min32(count, listed - index));
}

/* Whether a node is listed only by way of a guess, or of a directory that has no name. */
static bool is_hearsay(const struct fs_tree *tree, const struct fs_node *node)
{
    uint32_t slots = tree->geometry.cluster_sectors * FS_SECTOR_SLOTS;

    for (; node->parent > FS_ROOT_ID; node = fs_tree_node(tree, node->parent))
        if (is_guess(tree, fs_tree_node(tree, node->parent), node->slot / slots))
            return true;
    return !node->parent;
}

/*
 * New data in one cluster may be the holder's own overwrite. Either the FAT was written after it,
 * as under Linux, or it goes on to the end of the chain.
 */
static bool is_linked_anew(const struct fs_tree *tree, const struct fs_node *node, uint32_t cluster)
{
    uint64_t data_at = unclaimed_since(tree, cluster);

    return data_at && (linked_at(tree, cluster_at(node, node->chain.keys - 1)) > data_at ||
                       is_unclaimed(tree, find_last(tree, node)));
}

static bool outranks(const struct fs_tree *tree, const struct fs_node *node,
                     const struct fs_node *holder, struct extent held)
{
    uint32_t index = node->chain.keys;
    uint32_t held_index = (uint32_t)held.value;

    if (node->id == FS_ROOT_ID || is_guess(tree, node, index))
        return true;
    if (fs_node_is_stale(node) || (holder->id == FS_ROOT_ID && held_index == 0) ||
        (holder->id != FS_ROOT_ID && fs_node_is_above(tree, holder, node)))
        return false;
    if (is_guess(tree, holder, held_index) || !holder->parent)
        return is_firm(tree, node, index) &&
               (holder->id != FS_ROOT_ID ||
                (holder->directory->held <=
                 held_index * tree->geometry.cluster_sectors * FS_SECTOR_SLOTS));
    if (fs_node_is_stale(holder))
        return true;
    if (is_hearsay(tree, node) || !is_firm(tree, node, index))
        return false;
    if (!is_firm(tree, holder, held_index))
        return true;
    if (node->changed_at == holder->changed_at)
        return !node->directory && holder->directory && holder->directory->had_noise;
    return node->changed_at > holder->changed_at &&
           (index == 0 || index < count_row(tree, node) || is_linked_anew(tree, node, held.start));
}

/* An entry that a newer one has defeated stays stale until it changes, also across a restart. */
bool exfat_chains_contest(const struct fs_tree *tree, struct fs_node *node, struct fs_node *holder,
                          struct extent held)
{
    bool wins = outranks(tree, node, holder, held);
    struct fs_node *loser = wins ? holder : node;
    uint32_t index = wins ? (uint32_t)held.value : node->chain.keys;
    bool is_defeat = wins && is_guess(tree, node, node->chain.keys)
                         ? is_firm(tree, holder, index)
                         : loser->changed_at < (wins ? node : holder)->changed_at;

    if (is_defeat && !is_guess(tree, loser, index))
        loser->changed_at = FS_WRITTEN_STALE;
    return wins;
}
