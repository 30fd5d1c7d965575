#include "fs/common/saved_history.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/nodes.h"

#define MAX_SAVED 1024U

/* The state of a saved entry. */
#define SAVED_FREED 1U
#define SAVED_FRESH 2U
#define ROW_SHIFT 2

/* Added to a saved slot: in place of a state comes the length at which its chain gave way. */
#define SAVED_YIELDER FS_SECTOR_SLOTS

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
        if (keys.count < MAX_SAVED && (map != &tree->history.dropped ||
                                       fs_history_has_let_go(tree, extent_tag(extent.value))))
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

static bool save_if_yielder(const struct fs_node *node, uint32_t sector, struct encoder *encoder)
{
    if (node->stop != FS_STOP_TAKEN || is_stale(node))
        return false;
    encode_number(encoder, sector);
    encode_number(encoder, SAVED_YIELDER + node->slot % FS_SECTOR_SLOTS);
    encode_number(encoder, node->chain.keys);
    return true;
}

static bool save_if_doubtful(const struct fs_node *node, uint32_t sector, struct encoder *encoder)
{
    if (!is_stale(node) && !node->known_row)
        return false;
    save_entry(node, sector, encoder);
    return true;
}

/* The entries that a fresh reading would wrongly believe. */
static void save_waiting(const struct fs_tree *tree, struct encoder *encoder,
                         bool (*save)(const struct fs_node *, uint32_t, struct encoder *))
{
    uint32_t saved = 0;

    ARRAY_EACH (id, &tree->waiting) {
        const struct fs_node *node = fs_tree_node(tree, *id);
        const struct fs_node *parent = node ? fs_tree_node(tree, node->parent) : NULL;
        struct extent at;
        if (parent && saved < MAX_SAVED &&
            fs_tree_locate(tree, parent, node->slot / FS_SECTOR_SLOTS, &at) &&
            !fs_tree_has_news(tree, at.start, 1))
            saved += save(node, at.start, encoder);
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

/*
 * Who dropped a cluster is not saved. If it has not let go, the bytes are kept, but undated. Not so
 * if it lost its first cluster too: that would then seem to hold a newer file's data.
 */
static void add_undecided(const struct fs_tree *tree, struct extents *unclaimed)
{
    const struct fs_geometry *geometry = &tree->geometry;
    struct extent run;

    EXTENTS_ALL (dropped, &tree->history.dropped) {
        uint32_t id = extent_tag(dropped.value);
        if (fs_history_has_let_go(tree, id) || fs_tree_node(tree, id)->chain.keys == 0)
            continue;
        for (uint32_t at = dropped.start; at < extent_end(dropped); at += run.count)
            if (!extents_at(&tree->table, at, extent_end(dropped), &run))
                extents_add(unclaimed, fs_cluster_sector(geometry, at),
                            run.count * geometry->cluster_sectors);
    }
}

static void save_unclaimed(const struct fs_tree *tree, struct encoder *encoder)
{
    struct extents unclaimed = {0};

    add_undecided(tree, &unclaimed);
    extents_merge(&unclaimed, &tree->history.unclaimed);
    if (unclaimed.count <= MAX_SAVED)
        encode_extents(encoder, &unclaimed);
    else
        save_and_clear(encoder, fs_history_coarsen(&unclaimed, MAX_SAVED, 0));
    extents_clear(&unclaimed);
}

void fs_history_save(const struct fs_tree *tree, struct encoder *encoder)
{
    encode_number(encoder, identity(&tree->geometry));
    encode_number(encoder, tree->history.clock);
    save_unclaimed(tree, encoder);
    save_and_clear(encoder, some_keys(tree, &tree->history.dropped));
    save_and_clear(encoder, some_keys(tree, &tree->history.dead));
    save_waiting(tree, encoder, save_if_yielder);
    save_waiting(tree, encoder, save_if_doubtful);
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
void fs_history_date_news(struct fs_tree *tree)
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
    uint32_t kind = (uint32_t)decode_number(decoder, SAVED_YIELDER + FS_SECTOR_SLOTS - 1);
    uint64_t state = decode_number(decoder, (uint64_t)UINT32_MAX << ROW_SHIFT);
    struct fs_span span = fs_tree_span(tree, sector, sector + 1);
    uint32_t slot = span.node_sector * FS_SECTOR_SLOTS + kind % FS_SECTOR_SLOTS;

    if (decoder->failed || !span.node || !span.node->directory ||
        slot >= span.node->directory->held)
        return;
    struct fs_node *node = fs_tree_node(tree, span.node->directory->children[slot]);
    if (node && kind >= SAVED_YIELDER) {
        fs_chains_yield(tree, node, (uint32_t)min64(state, node->chain.keys));
    } else if (node) {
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
    fs_history_date_news(tree);
    while (decoder.left_bytes > 0 && !decoder.failed)
        load_entry(tree, &decoder);
}
