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
#define MAX_SAVED 1024U

/* The state of a saved entry. */
#define SAVED_FREED 1U
#define SAVED_FRESH 2U
#define ROW_SHIFT 2

void fs_history_init(struct fs_history *history)
{
    history->clock = FS_FIRST_READING;
}

void fs_history_free(struct fs_history *history)
{
    extents_clear(&history->unclaimed);
    extents_clear(&history->slack);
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
            span = fs_tree_span(tree, written.start + done, extent_end(written));
            if (span.node || span.is_metadata)
                extents_remove(unclaimed, written.start + done,
                               count_claimed(tree, span, written.value + done));
        }
    }
}

/*
 * Joins extents across ever wider gaps until there are at most `most`, dating them all `clock`.
 * That only keeps more from being reclaimed.
 */
static struct extents coarsen(const struct extents *sectors, uint32_t most, uint64_t clock)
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

/* Whether the entry of the node that dropped a cluster no longer reaches for it. */
static bool has_let_go(const struct fs_tree *tree, uint32_t id)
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
        if (!has_let_go(tree, extent_tag(dropped.value)))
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
        history->unclaimed = coarsen(&fine, MAX_UNCLAIMED_EXTENTS / 2, history->clock);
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

static uint64_t identity(const struct fs_geometry *geometry)
{
    return extent_tagged(geometry->serial, geometry->data_start + geometry->cluster_sectors);
}

static void save_and_clear(struct encoder *encoder, struct extents set)
{
    encode_extents(encoder, &set);
    extents_clear(&set);
}

static struct extents some_keys(const struct fs_tree *tree, const struct extents *map)
{
    struct extents keys = {0};

    EXTENTS_ALL (extent, map)
        if (keys.count < MAX_SAVED &&
            (map != &tree->history.dropped || has_let_go(tree, extent_tag(extent.value))))
            extents_add(&keys, extent.start, extent.count);
    return keys;
}

static bool is_stale(const struct fs_node *node)
{
    return fs_node_is_stale(node) || fs_node_was_freed(node);
}

static void save_entry(const struct fs_node *node, uint32_t sector, struct encoder *encoder)
{
    encode_number(encoder, sector);
    encode_number(encoder, node->slot % FS_SECTOR_SLOTS);
    encode_number(encoder, (uint64_t)node->known_row << ROW_SHIFT |
                               (is_stale(node) ? 0 : SAVED_FRESH) |
                               (fs_node_was_freed(node) ? SAVED_FREED : 0));
}

/* The entries that a fresh reading would wrongly believe. */
static void save_stale_entries(const struct fs_tree *tree, struct encoder *encoder)
{
    uint32_t saved = 0;

    ARRAY_EACH (id, &tree->waiting) {
        const struct fs_node *node = fs_tree_node(tree, *id);
        const struct fs_node *parent = node ? fs_tree_node(tree, node->parent) : NULL;
        struct extent at;
        if (parent && (is_stale(node) || node->known_row) &&
            fs_tree_locate(tree, parent, node->slot / FS_SECTOR_SLOTS, &at) &&
            !fs_tree_has_news(tree, at.start, 1) && saved++ < MAX_SAVED)
            save_entry(node, at.start, encoder);
    }
}

/* Saves the entries that a write to a directory's sector left alone, and counts them. */
static uint32_t save_unchanged_in(const struct fs_tree *tree, const struct fs_directory *directory,
                                  uint32_t first_slot, uint32_t sector, struct encoder *encoder)
{
    struct fs_slot slots[FS_SECTOR_SLOTS];
    uint32_t saved = 0;

    if (first_slot >= directory->held || source_read(&tree->source, slots, sector, 1))
        return 0;
    for (uint32_t i = 0; i < FS_SECTOR_SLOTS; i++) {
        const struct fs_node *node = fs_tree_node(tree, directory->children[first_slot + i]);
        if (node && memcmp(&slots[i], &directory->slots[first_slot + i], sizeof *slots) == 0) {
            save_entry(node, sector, encoder);
            saved++;
        }
    }
    return saved;
}

/*
 * A client writes on while a checkpoint is made, so the tree can be behind the disk that is saved.
 * A fresh reading takes the entries of those sectors for new, apart from the ones saved here.
 */
static void save_unchanged_entries(const struct fs_tree *tree, struct encoder *encoder)
{
    uint32_t saved = 0;
    struct fs_span span;

    EXTENTS_EACH (news, &tree->written, tree->geometry.data_start, fs_data_end(&tree->geometry))
        for (uint32_t at = news.start; at < extent_end(news); at += span.count) {
            span = fs_tree_span(tree, at, extent_end(news));
            for (uint32_t i = 0; fs_is_directory(span.node) && i < span.count && saved < MAX_SAVED;
                 i++)
                saved +=
                    save_unchanged_in(tree, span.node->directory,
                                      (span.node_sector + i) * FS_SECTOR_SLOTS, at + i, encoder);
        }
}

void fs_history_save(const struct fs_tree *tree, struct encoder *encoder)
{
    encode_number(encoder, identity(&tree->geometry));
    encode_number(encoder, tree->history.clock);
    if (tree->history.unclaimed.count <= MAX_SAVED)
        encode_extents(encoder, &tree->history.unclaimed);
    else
        save_and_clear(encoder, coarsen(&tree->history.unclaimed, MAX_SAVED, 0));
    save_and_clear(encoder, some_keys(tree, &tree->history.dropped));
    save_and_clear(encoder, some_keys(tree, &tree->history.dead));
    save_stale_entries(tree, encoder);
    save_unchanged_entries(tree, encoder);
}

static void date_entries(struct fs_tree *tree, struct fs_span span, uint64_t clock)
{
    const struct fs_directory *directory = span.node->directory;
    uint32_t end = min32(directory->held, (span.node_sector + span.count) * FS_SECTOR_SLOTS);

    for (uint32_t slot = span.node_sector * FS_SECTOR_SLOTS; slot < end; slot++) {
        struct fs_node *node = fs_tree_node(tree, directory->children[slot]);
        if (node)
            node->written_at = node->changed_at = clock + slot / FS_SECTOR_SLOTS - span.node_sector;
    }
    tree->ownership_changed = true;
}

/* A directory's sector is unclaimed only from its write until the tree has followed that. */
static void date_unfollowed_entries(struct fs_tree *tree)
{
    struct fs_span span;

    EXTENTS_ALL (news, &tree->history.unclaimed)
        for (uint32_t done = 0; news.value >= FS_FIRST_READING && done < news.count;
             done += span.count) {
            span = fs_tree_span(tree, news.start + done, extent_end(news));
            if (fs_is_directory(span.node))
                date_entries(tree, span, news.value + done);
        }
}

static void load_entry(struct fs_tree *tree, struct decoder *decoder)
{
    uint32_t sector = (uint32_t)decode_number(decoder, tree->source.sectors - 1);
    uint32_t slot = (uint32_t)decode_number(decoder, FS_SECTOR_SLOTS - 1);
    uint64_t state = decode_number(decoder, (uint64_t)UINT32_MAX << ROW_SHIFT);
    struct fs_span span = fs_tree_span(tree, sector, sector + 1);

    slot += span.node_sector * FS_SECTOR_SLOTS;
    if (decoder->failed || !span.node || !span.node->directory ||
        slot >= span.node->directory->held)
        return;
    struct fs_node *node = fs_tree_node(tree, span.node->directory->children[slot]);
    if (node) {
        node->written_at = node->changed_at =
            state & SAVED_FRESH ? FS_WRITTEN_BEFORE : FS_WRITTEN_STALE;
        node->freed_at = state & SAVED_FREED ? FS_WRITTEN_BEFORE : 0;
        node->known_row = (uint32_t)(state >> ROW_SHIFT);
        extents_add(&tree->suspects, node->first_cluster, node->chain.keys > 0);
        fs_node_queue_walk(tree, node, 0);
        tree->ownership_changed = true;
    }
}

/* Decodes a set and gives its keys in [from, end) the tag. */
static void load_set(struct decoder *decoder, struct extents *map, uint32_t from, uint32_t end,
                     uint32_t tag)
{
    struct extents set = {0};

    decode_extents(decoder, &set, end);
    EXTENTS_EACH (extent, &set, from, end)
        extents_set(map, extent.start, extent.count, extent_tagged(tag, extent.start));
    extents_clear(&set);
}

void fs_history_load(struct fs_tree *tree, struct decoder decoder, uint32_t now_seconds)
{
    const struct fs_geometry *geometry = &tree->geometry;
    struct fs_history *history = &tree->history;
    uint32_t data_end = fs_data_end(geometry);

    if (decode_number(&decoder, UINT64_MAX) != identity(geometry))
        return;
    history->clock = max64(history->clock, decode_number(&decoder, INT64_MAX));
    decode_extents(&decoder, &history->unclaimed, data_end);
    extents_remove(&history->unclaimed, 0, geometry->data_start);
    load_set(&decoder, &history->dropped, FS_FIRST_CLUSTER, geometry->cluster_end, 0);
    load_set(&decoder, &history->dead, geometry->data_start, data_end, now_seconds);
    date_unfollowed_entries(tree);
    while (decoder.left_bytes > 0 && !decoder.failed)
        load_entry(tree, &decoder);
}
