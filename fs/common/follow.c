#include "fs/common/follow.h"

#include "fs/common/chains.h"
#include "fs/common/history.h"
#include "fs/common/listings.h"
#include "fs/common/nodes.h"

/* No real disk needs more than a pass or two for each level of directories. */
#define MAX_PASSES (FS_MAX_DEPTH * 8)

static void sort_written_clusters(struct fs_tree *tree)
{
    const struct fs_geometry *geometry = &tree->geometry;

    EXTENTS_EACH (written, &tree->written, geometry->data_start, fs_data_end(geometry)) {
        struct fs_span span;
        for (uint32_t sector = written.start; sector < extent_end(written); sector += span.count) {
            uint32_t first;
            uint32_t end;
            span = fs_tree_span(tree, sector, extent_end(written));
            if (span.node && span.node->directory)
                extents_add(&tree->unread, sector, span.count);
            else if ((!span.node || span.node_sector == 0) &&
                     fs_clusters_touched(geometry, sector, sector + span.count, &first, &end))
                extents_add(&tree->suspects, first, end - first);
        }
    }
}

/* Does the most pressing kind of work that is left, and says whether there was any. */
static int step(struct fs_tree *tree, bool *done)
{
    int error = fs_listings_read(tree);

    if (error || tree->trouble)
        return error;
    fs_chains_walk(tree);
    if (tree->unread.count > 0)
        return 0;
    fs_listings_retire(tree);
    if (tree->detached.count > 0)
        return 0;
    if (tree->ownership_changed) {
        tree->ownership_changed = false;
        fs_chains_retry(tree);
        return 0;
    }
    if (tree->source.lists_all)
        extents_clear(&tree->suspects);
    bool had_suspects = tree->suspects.count > 0;
    error = tree->format->discover_listings(tree);
    *done = !had_suspects && !tree->ownership_changed && tree->walks.count == 0;
    return error;
}

/* A boot sector can outlive its filesystem. One file in the root shows that it has not. */
static const char *find_trouble_in_root(const struct fs_node *root)
{
    const struct fs_directory *directory = root->directory;

    if (root->chain.keys == 0)
        return "its root directory is not allocated";
    if (!directory->had_noise || !extents_overlap(&directory->odd, 0, 1))
        return NULL;
    for (uint32_t slot = 0; slot < directory->held; slot++)
        if (directory->children[slot])
            return NULL;
    return "its root directory makes no sense";
}

int fs_tree_settle(struct fs_tree *tree)
{
    bool done = false;
    int error = 0;

    tree->contested_runs = 0;
    for (uint32_t pass = 0; !done && !error && !tree->trouble; pass++) {
        error = step(tree, &done);
        if (pass == MAX_PASSES)
            tree->trouble = "its directories are tangled";
    }
    if (done && !tree->trouble)
        tree->trouble = find_trouble_in_root(fs_tree_node(tree, FS_ROOT_ID));
    return error;
}

int fs_tree_open(struct fs_tree **opened, const struct fs_format *format,
                 const struct sector_source *source, const struct fs_geometry *geometry)
{
    struct fs_tree *tree = memory_zeroed(1, sizeof *tree);

    tree->format = format;
    tree->is_new = true;
    tree->geometry = *geometry;
    tree->source = *source;
    fs_history_init(&tree->history);
    ARRAY_PUSH(&tree->nodes, NULL);
    int error = format->begin(tree);
    if (!error)
        error = fs_tree_settle(tree);
    if (error) {
        fs_tree_close(tree);
        tree = NULL;
    }
    *opened = tree;
    return error;
}

void fs_tree_close(struct fs_tree *tree)
{
    if (!tree)
        return;
    ARRAY_EACH (node, &tree->nodes)
        if (*node)
            fs_node_free(*node);
    if (tree->format->end)
        tree->format->end(tree);
    extents_clear(&tree->reserved);
    fs_history_free(&tree->history);
    extents_clear(&tree->table);
    extents_clear(&tree->owners);
    extents_clear(&tree->written);
    extents_clear(&tree->unread);
    extents_clear(&tree->blank);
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

void fs_tree_note(struct fs_tree *tree, uint32_t sector, uint32_t count, bool zeroed)
{
    extents_set(&tree->written, sector, count, tree->history.clock);
    fs_history_note(tree, sector, count, zeroed);
}

int fs_tree_follow(struct fs_tree *tree, uint32_t now_seconds)
{
    int error = tree->format->read_links(tree);

    if (error)
        return error;
    sort_written_clusters(tree);
    extents_clear(&tree->written);
    error = fs_tree_settle(tree);
    if (!error && !tree->trouble)
        fs_history_update(tree, now_seconds);
    return error;
}

void fs_tree_acknowledge(struct fs_tree *tree)
{
    ARRAY_EACH (id, &tree->changed) {
        struct fs_node *node = fs_tree_node(tree, *id);
        node->changes = 0;
        node->reshaped_from = FS_UNCHANGED;
        if (node->kind == FS_NODE_GONE) {
            fs_node_free(node);
            tree->nodes.items[*id] = NULL;
            ARRAY_PUSH(&tree->free_ids, *id);
        }
    }
    tree->changed.count = 0;
    tree->is_new = false;
}
