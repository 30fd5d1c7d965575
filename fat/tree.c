#include "fat/tree.h"

#include "fat/follow.h"

/* No real disk needs more than a pass or two for each level of directories. */
#define MAX_PASSES (FAT_MAX_DEPTH * 8)

struct fat_span fat_tree_span(const struct fat_tree *tree, uint32_t sector, uint32_t end)
{
    const struct fat_geometry *geometry = &tree->geometry;
    struct fat_span span = {.count = end - sector};
    struct extent owned;

    if (sector < geometry->data_start)
        span.count = min32(end, geometry->data_start) - sector;
    if (sector < geometry->data_start || sector >= fat_data_end(geometry))
        return span;
    uint32_t cluster = fat_sector_cluster(geometry, sector);
    if (extents_at(&tree->owners, cluster, geometry->cluster_end, &owned)) {
        span.node = fat_tree_node(tree, extent_tag(owned.value));
        span.node_sector = (uint32_t)owned.value * geometry->cluster_sectors +
                           (sector - fat_cluster_sector(geometry, cluster));
    }
    span.count = min32(end, fat_cluster_sector(geometry, extent_end(owned))) - sector;
    return span;
}

bool fat_tree_is_metadata(const struct fat_tree *tree, uint32_t sector)
{
    const struct fat_node *node = fat_tree_span(tree, sector, sector + 1).node;

    return node ? node->directory != NULL : sector < tree->geometry.data_start;
}

bool fat_tree_locate(const struct fat_tree *tree, const struct fat_node *node, uint32_t node_sector,
                     struct extent *found)
{
    uint32_t cluster_sectors = tree->geometry.cluster_sectors;
    uint32_t within = node_sector % cluster_sectors;
    struct extent run;

    if (!extents_at(&node->chain, node_sector / cluster_sectors, EXTENTS_END, &run))
        return false;
    *found = (struct extent){
        .start = fat_cluster_sector(&tree->geometry, (uint32_t)run.value) + within,
        .count = run.count * cluster_sectors - within,
    };
    return true;
}

static int read_written_links(struct fat_tree *tree)
{
    uint32_t start = fat_copy_start(&tree->geometry, tree->geometry.active_fat);

    EXTENTS_EACH (written, &tree->written, start, start + fat_table_sectors(&tree->geometry)) {
        int error = fat_chains_read(tree, written.start - start, written.count);
        if (error)
            return error;
        for (uint32_t i = 0; i < written.count; i++)
            fat_history_doubt(tree, written.start - start + i, written.value + i);
    }
    return 0;
}

static void sort_written_clusters(struct fat_tree *tree)
{
    const struct fat_geometry *geometry = &tree->geometry;

    EXTENTS_EACH (written, &tree->written, geometry->data_start, fat_data_end(geometry)) {
        struct fat_span span;
        for (uint32_t sector = written.start; sector < extent_end(written); sector += span.count) {
            uint32_t first;
            uint32_t end;
            span = fat_tree_span(tree, sector, extent_end(written));
            if (span.node && span.node->directory)
                extents_add(&tree->unread, sector, span.count);
            else if ((!span.node || span.node_sector == 0) &&
                     fat_clusters_touched(geometry, sector, sector + span.count, &first, &end))
                extents_add(&tree->suspects, first, end - first);
        }
    }
}

/* Does the most pressing kind of work that is left, and says whether there was any. */
static int step(struct fat_tree *tree, bool *done)
{
    int error = fat_listings_read(tree);

    if (error || tree->trouble)
        return error;
    fat_chains_walk(tree);
    if (tree->unread.count > 0)
        return 0;
    fat_listings_retire(tree);
    if (tree->detached.count > 0)
        return 0;
    if (tree->ownership_changed) {
        tree->ownership_changed = false;
        fat_chains_retry(tree);
        return 0;
    }
    if (tree->source.lists_all)
        extents_clear(&tree->suspects);
    *done = tree->suspects.count == 0;
    return fat_listings_discover(tree);
}

static int settle(struct fat_tree *tree)
{
    bool done = false;
    int error = 0;

    tree->contested_runs = 0;
    for (uint32_t pass = 0; !done && !error && !tree->trouble; pass++) {
        error = step(tree, &done);
        if (pass == MAX_PASSES)
            tree->trouble = "its directories are tangled";
    }
    if (done && !tree->trouble && fat_tree_node(tree, FAT_ROOT_ID)->chain.keys == 0)
        tree->trouble = "its root directory is not allocated";
    return error;
}

int fat_tree_open(struct fat_tree **opened, const struct fat_source *source,
                  const struct fat_geometry *geometry)
{
    struct fat_tree *tree = memory_zeroed(1, sizeof *tree);
    struct fat_slot root = fat_slot_make("ROOT       ", true, geometry->root_cluster, 0);

    tree->geometry = *geometry;
    tree->source = *source;
    fat_history_init(&tree->history);
    ARRAY_PUSH(&tree->nodes, NULL);
    fat_node_create(tree, &root, FAT_WRITTEN_BEFORE);
    int error = fat_chains_read(tree, 0, fat_table_sectors(geometry));
    if (!error)
        error = settle(tree);
    if (error) {
        fat_tree_close(tree);
        tree = NULL;
    }
    *opened = tree;
    return error;
}

void fat_tree_close(struct fat_tree *tree)
{
    if (!tree)
        return;
    ARRAY_EACH (node, &tree->nodes)
        if (*node)
            fat_node_free(*node);
    fat_history_free(&tree->history);
    extents_clear(&tree->table);
    extents_clear(&tree->owners);
    extents_clear(&tree->written);
    extents_clear(&tree->unread);
    extents_clear(&tree->suspects);
    ARRAY_FREE(&tree->nodes);
    ARRAY_FREE(&tree->changed);
    ARRAY_FREE(&tree->unlisted);
    ARRAY_FREE(&tree->arrivals);
    ARRAY_FREE(&tree->walks);
    ARRAY_FREE(&tree->waiting);
    ARRAY_FREE(&tree->detached);
    ARRAY_FREE(&tree->free_ids);
    free(tree);
}

void fat_tree_note(struct fat_tree *tree, uint32_t sector, uint32_t count, bool zeroed)
{
    extents_set(&tree->written, sector, count, tree->history.clock);
    fat_history_note(tree, sector, count, zeroed);
}

int fat_tree_follow(struct fat_tree *tree, uint32_t now_seconds)
{
    int error = read_written_links(tree);

    if (error)
        return error;
    sort_written_clusters(tree);
    extents_clear(&tree->written);
    error = settle(tree);
    if (!error && !tree->trouble)
        fat_history_update(tree, now_seconds);
    return error;
}

void fat_tree_acknowledge(struct fat_tree *tree)
{
    ARRAY_EACH (id, &tree->changed) {
        struct fat_node *node = fat_tree_node(tree, *id);
        node->changes = 0;
        node->reshaped_from = FAT_UNCHANGED;
        if (node->kind == FAT_NODE_GONE) {
            fat_node_free(node);
            tree->nodes.items[*id] = NULL;
            ARRAY_PUSH(&tree->free_ids, *id);
        }
    }
    tree->changed.count = 0;
}
