/*
 * "Free in the FAT" proves nothing: data arrives before its allocation, and an old FAT sector can
 * land on top of it. So a sector is taken for dead only by this road:
 *
 *   unclaimed  It was written. It stays so until the entry of the file that holds it, and whose
 *              size covers it, is written after it.
 *   dropped    That file's chain lost the cluster.
 *   dead       The FAT shows the cluster free, the file is gone or whole without it, and the sector
 *              is not unclaimed again. A write brings it back to the start.
 *
 * What a repair leaves unclaimed is "abandoned": it is kept, but no later repair puts it in a file.
 */
#include "fs/common/history.h"

#include "fs/common/nodes.h"

#define RECLAIM_AFTER_SECONDS 2U

/* Dead bytes that are listed again and stay unwritten this long were undeleted. */
#define UNDELETED_AFTER_SECONDS 60U

#define MAX_UNCLAIMED_EXTENTS 4096U

void fs_history_init(struct fs_history *history)
{
    history->clock = FS_FIRST_READING;
}

void fs_history_free(struct fs_history *history)
{
    extents_clear(&history->unclaimed);
    extents_clear(&history->slack);
    extents_clear(&history->noise);
    extents_clear(&history->dropped);
    extents_clear(&history->dead);
    extents_clear(&history->relisted);
}

void fs_history_note(struct fs_tree *tree, uint32_t sector, uint32_t count, bool zeroed)
{
    struct fs_history *history = &tree->history;
    uint32_t start = max32(sector, tree->geometry.data_start);
    uint32_t end = min32(sector + count, fs_data_end(&tree->geometry));

    if (start < end) {
        extents_remove(&history->dead, start, end - start);
        extents_remove(&history->slack, start, end - start);
        extents_remove(&history->noise, start, end - start);
        if (zeroed)
            extents_remove(&history->unclaimed, start, end - start);
        else
            extents_set(&history->unclaimed, start, end - start, history->clock);
    }
    history->clock += count;
}

/* If the file's chain turns up without a name, this is where its data ends. */
void fs_history_note_end(struct fs_tree *tree, const struct fs_node *file)
{
    uint32_t size = tree->geometry.cluster_sectors;
    uint32_t sectors = (uint32_t)divide_up(file->size_bytes, SECTOR_BYTES);
    struct extent last;

    EXTENTS_ALL (run, &file->chain)
        extents_remove(&tree->history.slack,
                       fs_cluster_sector(&tree->geometry, (uint32_t)run.value), run.count * size);
    if (sectors % size && file->chain.keys == sectors / size + 1 &&
        fs_tree_locate(tree, file, sectors, &last) &&
        !extents_overlap(&tree->history.unclaimed, last.start, last.count))
        extents_add(&tree->history.slack, last.start, last.count);
}

void fs_history_doubt(struct fs_tree *tree, uint32_t cluster, uint32_t end, uint64_t written_at)
{
    const struct fs_geometry *geometry = &tree->geometry;
    struct extents *unclaimed = &tree->history.unclaimed;
    struct extent stretch;

    for (uint32_t at = max32(cluster, FS_FIRST_CLUSTER); at < end; at += stretch.count) {
        if (extents_at(&tree->table, at, end, &stretch))
            continue;
        EXTENTS_EACH (data, unclaimed, fs_cluster_sector(geometry, at),
                      fs_cluster_sector(geometry, extent_end(stretch)))
            if (data.value >= FS_FIRST_READING && data.value < written_at)
                extents_set(unclaimed, data.start, data.count, data.start);
    }
}

/* Concludes sectors of one kind from `sector`, and returns how many. */
static uint32_t conclude_some(struct fs_tree *tree, const struct extents *links, uint32_t sector,
                              uint32_t end)
{
    const struct fs_geometry *geometry = &tree->geometry;
    uint32_t cluster = fs_sector_cluster(geometry, sector);
    uint32_t count = min32(end, fs_cluster_sector(geometry, cluster + 1)) - sector;
    struct fs_span span = fs_tree_span(tree, sector, sector + count);
    bool is_allocated = extents_overlap(links, cluster, 1);

    if (is_allocated && (!span.node || span.node->kind == FS_NODE_GONE))
        return count;
    uint32_t size = !is_allocated ? 0
                    : span.node->directory
                        ? UINT32_MAX
                        : (uint32_t)divide_up(span.node->size_bytes, SECTOR_BYTES);
    if (span.node_sector < size) {
        count = min32(count, size - span.node_sector);
        extents_remove(&tree->history.unclaimed, sector, count);
    } else {
        extents_set(&tree->history.unclaimed, sector, count, FS_ABANDONED + sector);
    }
    return count;
}

void fs_history_conclude(struct fs_tree *tree, const struct extents *links)
{
    EXTENTS_EACH (run, &tree->history.unclaimed, tree->geometry.data_start,
                  fs_data_end(&tree->geometry))
        for (uint32_t sector = run.start; sector < extent_end(run);)
            sector += conclude_some(tree, links, sector, extent_end(run));
}

bool fs_history_doubts(const struct fs_tree *tree, uint32_t sector)
{
    uint64_t clock;

    return extents_get(&tree->history.unclaimed, sector, &clock) && clock < FS_FIRST_READING;
}

/* How many sectors of a span, written from `clock` on, its node vouches for. */
static uint32_t count_claimed(const struct fs_tree *tree, struct fs_span span, uint64_t clock)
{
    if (span.is_metadata)
        return span.count;
    uint32_t covered =
        fs_clusters_for(&tree->geometry, span.node->size_bytes) * tree->geometry.cluster_sectors;
    if (covered <= span.node_sector || span.node->written_at <= clock)
        return 0;
    return (uint32_t)min64(min32(span.count, covered - span.node_sector),
                           span.node->written_at - clock);
}

static void claim(struct fs_tree *tree)
{
    struct extents *unclaimed = &tree->history.unclaimed;

    EXTENTS_ALL (written, unclaimed) {
        struct fs_span span;
        for (uint32_t done = 0; done < written.count; done += span.count) {
            struct extent alike;
            bool is_noise =
                extents_at(&tree->history.noise, written.start + done, extent_end(written), &alike);
            span = fs_tree_span(tree, alike.start, extent_end(alike));
            /* A deleted directory's entry can outlast the cluster that a file has taken. */
            if (span.is_metadata ? !is_noise : span.node != NULL)
                extents_remove(unclaimed, written.start + done,
                               count_claimed(tree, span, written.value + done));
        }
    }
}

struct extents fs_history_coarsen(const struct extents *sectors, uint32_t most, uint64_t clock)
{
    for (uint64_t gap = 0;; gap = gap * 4 + 8) {
        struct extents joined = {0};
        uint32_t end = 0;
        EXTENTS_ALL (extent, sectors) {
            uint32_t start = end && extent.start - end <= gap ? end : extent.start;
            end = extent_end(extent);
            extents_set(&joined, start, end - start, clock + start);
        }
        if (joined.count <= most)
            return joined;
        extents_clear(&joined);
    }
}

bool fs_history_has_let_go(const struct fs_tree *tree, uint32_t id)
{
    const struct fs_node *node = fs_tree_node(tree, id);

    return !node || node->kind == FS_NODE_GONE ||
           (node->stop == FS_STOP_END &&
            node->chain.keys >= fs_clusters_for(&tree->geometry, node->size_bytes));
}

static void bury_clusters(struct fs_tree *tree, struct extent clusters, uint32_t now_seconds)
{
    struct fs_history *history = &tree->history;
    uint32_t end = fs_cluster_sector(&tree->geometry, extent_end(clusters));
    struct extent stretch;

    for (uint32_t sector = fs_cluster_sector(&tree->geometry, clusters.start); sector < end;
         sector += stretch.count)
        if (!extents_at(&history->unclaimed, sector, end, &stretch))
            extents_set(&history->dead, sector, stretch.count, extent_tagged(now_seconds, sector));
    extents_remove(&history->dropped, clusters.start, clusters.count);
    extents_remove(&history->slack, fs_cluster_sector(&tree->geometry, clusters.start),
                   clusters.count * tree->geometry.cluster_sectors);
}

static void bury(struct fs_tree *tree, uint32_t now_seconds)
{
    EXTENTS_ALL (dropped, &tree->history.dropped) {
        struct extent stretch;
        if (!fs_history_has_let_go(tree, extent_tag(dropped.value)))
            continue;
        for (uint32_t at = dropped.start; at < extent_end(dropped); at += stretch.count)
            if (!extents_at(&tree->table, at, extent_end(dropped), &stretch))
                bury_clusters(tree, stretch, now_seconds);
    }
}

/* Cuts `run` of sectors so that all of its clusters are in use, or none, and says which. */
static bool cut_to_allocation(const struct fs_tree *tree, struct extent *run)
{
    const struct fs_geometry *geometry = &tree->geometry;
    struct extent clusters;
    bool in_use = extents_at(&tree->table, fs_sector_cluster(geometry, run->start),
                             geometry->cluster_end, &clusters);

    run->count = min32(run->count, fs_cluster_sector(geometry, extent_end(clusters)) - run->start);
    return in_use;
}

/* Likewise, by whether a reader could get at it: it is in use, and not past a file's size. */
static bool cut_to_listing(const struct fs_tree *tree, struct extent *run)
{
    if (!cut_to_allocation(tree, run))
        return false;
    struct fs_span span = fs_tree_span(tree, run->start, extent_end(*run));
    run->count = span.count;
    if (!span.node || span.node->directory)
        return true;
    uint32_t size = (uint32_t)divide_up(span.node->size_bytes, SECTOR_BYTES);
    if (span.node_sector < size)
        run->count = min32(run->count, size - span.node_sector);
    return span.node_sector < size;
}

/* The wait starts when the bytes are listed again, however long they have been dead. */
static void forget_undeleted(struct fs_tree *tree, uint32_t now_seconds)
{
    struct fs_history *history = &tree->history;
    struct extents before = extents_take(&history->relisted);
    struct extent run;

    EXTENTS_ALL (dead, &history->dead)
        for (uint32_t sector = dead.start; sector < extent_end(dead); sector += run.count) {
            run = (struct extent){sector, extent_end(dead) - sector, 0};
            if (!cut_to_listing(tree, &run))
                continue;
            uint32_t since = extents_at(&before, sector, extent_end(run), &run)
                                 ? extent_tag(run.value)
                                 : now_seconds;
            if (now_seconds - since < UNDELETED_AFTER_SECONDS) {
                extents_set(&history->relisted, sector, run.count, extent_tagged(since, sector));
                continue;
            }
            extents_remove(&history->dead, sector, run.count);
            history->needs_saving = true;
        }
    extents_clear(&before);
}

void fs_history_update(struct fs_tree *tree, uint32_t now_seconds)
{
    struct fs_history *history = &tree->history;

    claim(tree);
    if (history->unclaimed.count > MAX_UNCLAIMED_EXTENTS) {
        struct extents fine = extents_take(&history->unclaimed);
        history->unclaimed = fs_history_coarsen(&fine, MAX_UNCLAIMED_EXTENTS / 2, history->clock);
        history->clock += tree->source.sectors;
        extents_clear(&fine);
    }
    bury(tree, now_seconds);
    forget_undeleted(tree, now_seconds);
}

void fs_history_reclaim(struct fs_tree *tree, uint32_t now_seconds, struct extents *sectors)
{
    struct extent run;

    EXTENTS_ALL (dead, &tree->history.dead) {
        if (now_seconds - extent_tag(dead.value) < RECLAIM_AFTER_SECONDS)
            continue;
        for (uint32_t sector = dead.start; sector < extent_end(dead); sector += run.count) {
            run = (struct extent){sector, extent_end(dead) - sector, 0};
            if (!cut_to_allocation(tree, &run)) {
                extents_remove(&tree->history.dead, sector, run.count);
                extents_add(sectors, sector, run.count);
            }
        }
    }
}
