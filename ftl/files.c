/*
 * A file is "settled" as far as the map puts its clusters, whole, on clusters of the card view.
 * Those are its homes. While it grows, its homes run on into its lane's reservation (PAPA), so that
 * an append changes nothing in the card's FAT or directories.
 */
#include "ftl/engine.h"

uint32_t files_size(const struct ftl *ftl, const struct fat_node *node)
{
    return (uint32_t)min64(fat_slot_size(&node->entry),
                           (uint64_t)node->chain.keys * fat_cluster_bytes(&ftl->tree->geometry));
}

/* The cluster of the card view that has `card_sector` as its sector `within`, or 0. */
static uint32_t home_of(const struct fat_geometry *view, uint32_t card_sector, uint32_t within)
{
    if (card_sector < view->data_start ||
        (card_sector - view->data_start) % view->cluster_sectors != within)
        return 0;
    return fat_sector_cluster(view, card_sector);
}

/* Settles one stretch from the file's sector `at`, up to `end`. Returns its length. */
static uint32_t settle_stretch(struct ftl *ftl, const struct fat_node *node, uint32_t at,
                               uint32_t end, bool despite_stage)
{
    struct view *view = &ftl->view;
    const struct file *file = view_file(view, node->id);
    uint32_t size = view->geometry.cluster_sectors;
    struct extent run;
    uint64_t known;

    if (!fat_tree_locate(ftl->tree, node, at, &run))
        return 0;
    run.count = min32(run.count, end - at);
    store_lock(&ftl->store);
    bool is_placed =
        (despite_stage || !extents_at(&ftl->store.stage, run.start, extent_end(run), &run)) &&
        extents_at(&ftl->store.map, run.start, extent_end(run), &run);
    store_unlock(&ftl->store);
    uint32_t home = is_placed ? home_of(&view->geometry, (uint32_t)run.value, at % size) : 0;
    uint32_t clusters = (uint32_t)divide_up(at % size + run.count, size);
    if (!home || home + clusters > view->geometry.cluster_end ||
        (at % size && (!extents_get(&file->homes, at / size, &known) || known != home)))
        return 0;
    clusters = view_admit(view, node->id, home, clusters);
    view_assign(view, node->id, at / size, home, clusters);
    return clusters > 0 && file->homes.keys >= at / size + clusters
               ? min32(run.count, clusters * size - at % size)
               : 0;
}

static void settle_up_to(struct ftl *ftl, const struct fat_node *node, uint32_t bytes,
                         bool despite_stage)
{
    struct file *file = view_file(&ftl->view, node->id);

    while (file->settled_bytes < bytes) {
        uint32_t at = file->settled_bytes / SECTOR_BYTES;
        uint32_t count =
            settle_stretch(ftl, node, at, (uint32_t)divide_up(bytes, SECTOR_BYTES), despite_stage);
        if (count == 0)
            break;
        file->settled_bytes = (uint32_t)min64(bytes, sector_offset(at + count));
        if (file->settled_bytes > file->forecast_bytes)
            view_touch(&ftl->view, node->id, 0);
    }
}

void files_settle(struct ftl *ftl, uint32_t id)
{
    const struct fat_node *node = fat_tree_node(ftl->tree, id);
    struct file *file = view_file(&ftl->view, id);

    if (!node || node->kind != FAT_NODE_FILE)
        return;
    uint32_t size = files_size(ftl, node);
    /* What was written again while it was being placed is an overwrite. */
    settle_up_to(
        ftl, node,
        (uint32_t)min64(sector_offset(file->placed_sectors), file->lane ? UINT32_MAX : size), true);
    file->placed_sectors = 0;
    /* What was staged past its size may be a deleted file's, and what was mapped may be anyone's.
     */
    uint32_t proven = min32(file->settled_bytes, size);
    settle_up_to(ftl, node, size, false);
    if (file->settled_bytes > proven && !ftl->view.is_new) {
        uint64_t now = store_now(&ftl->store);
        if (!file_may_lack(file, proven / SECTOR_BYTES, now))
            file->assumed_sector = proven / SECTOR_BYTES;
        file->assumed_ms = now;
    }
    if (file->settled_bytes < size)
        view_put_behind(&ftl->view, id);
}

void files_moved(struct ftl *ftl, struct extent moved)
{
    struct view *view = &ftl->view;
    uint32_t size = view->geometry.cluster_sectors;
    struct fat_span span;

    for (uint32_t done = 0; done < moved.count; done += span.count) {
        span = fat_tree_span(ftl->tree, moved.start + done, extent_end(moved));
        if (!span.node || span.node->directory)
            continue;
        uint32_t first = (uint32_t)divide_up(span.node_sector, size);
        uint32_t end =
            min32((uint32_t)divide_up(span.node_sector + span.count, size),
                  fat_clusters_for(&view->geometry, view_file(view, span.node->id)->settled_bytes));
        uint32_t home = home_of(
            &view->geometry, (uint32_t)moved.value + done + (first * size - span.node_sector), 0);
        if (home && first < end)
            view_assign(view, span.node->id, first, home, end - first);
    }
}

static void trim(struct ftl *ftl, uint32_t id, uint32_t bytes)
{
    struct file *file = view_file(&ftl->view, id);

    file->settled_bytes = min32(file->settled_bytes, bytes);
    file->forecast_bytes = 0;
    view_cut(&ftl->view, id, fat_clusters_for(&ftl->view.geometry, file->settled_bytes));
}

void files_close(struct ftl *ftl, uint32_t id)
{
    struct file *file = view_file(&ftl->view, id);
    uint32_t size = files_size(ftl, fat_tree_node(ftl->tree, id));

    if (file->lane) {
        struct lane *lane = &ftl->lanes.items[file->lane];
        class_learn(&ftl->classes.items[lane->owner - OWNER_FIRST_CLASS], size);
        lane->file = 0;
        file->lane = 0;
        view_touch(&ftl->view, id, 0);
    }
    file->closings = (uint8_t)min32(file->closings + 1U, UINT8_MAX);
    trim(ftl, id, size);
}

static bool any_file_grows(const struct ftl *ftl)
{
    for (size_t i = LANE_FIRST_FILE; i < LANE_COUNT; i++)
        if (ftl->lanes.items[i].file)
            return true;
    return false;
}

static void update_node(struct ftl *ftl, const struct fat_node *node, uint64_t now, uint64_t lazy)
{
    struct view *view = &ftl->view;
    struct file *file = view_file(view, node->id);

    if (node->kind == FAT_NODE_GONE) {
        ftl->lanes.items[file->lane].file = 0;
        view_remove(view, node->id);
        view->due_ms = min64(view->due_ms, lazy);
        return;
    }
    if (node->kind == FAT_NODE_FILE) {
        uint32_t before = file->settled_bytes;
        if (node->reshaped_from < fat_clusters_for(&view->geometry, file->settled_bytes))
            view_cut(view, node->id, node->reshaped_from);
        if (!file->lane)
            trim(ftl, node->id, files_size(ftl, node));
        if (file->settled_bytes < before)
            view_touch(view, node->id, now + DUE_MS);
        if (node->changes & (FAT_CHANGED_CHAIN | FAT_CHANGED_PLACE) && !view->is_new)
            file->written_ms = max64(file->written_ms, file->lane ? 0 : now);
    }
    if (node->changes & FAT_CHANGED_PLACE)
        view_touch(view, node->id, now + DUE_MS);
    else
        view_touch(view, node->id, file->lane ? VIEW_NEVER : lazy);
}

/* After a start: what sizes each class's files have, and which units they are in. */
static void learn_classes(struct ftl *ftl)
{
    struct allocator *allocator = &ftl->allocator;
    uint32_t parent = 0;
    uint32_t class = 0;

    ARRAY_EACH (node, &ftl->tree->nodes) {
        if (!*node || (*node)->directory ||
            files_size(ftl, *node) < sector_offset(allocator->unit_sectors) / 4)
            continue;
        if ((*node)->parent != parent)
            class = classes_of(&ftl->classes, ftl->tree,
                               fat_tree_node(ftl->tree, parent = (*node)->parent));
        class_learn(&ftl->classes.items[class], files_size(ftl, *node));
        EXTENTS_ALL (run, &view_file(&ftl->view, (*node)->id)->homes) {
            uint32_t start = fat_cluster_sector(&ftl->view.geometry, (uint32_t)run.value);
            uint32_t last = start + run.count * ftl->view.geometry.cluster_sectors - 1;
            for (uint32_t unit = start / allocator->unit_sectors;
                 unit <= last / allocator->unit_sectors; unit++)
                if (allocator->owners[unit] == OWNER_NOBODY)
                    allocator->owners[unit] = (uint8_t)(OWNER_FIRST_CLASS + class);
        }
    }
}

void files_update(struct ftl *ftl)
{
    struct fat_tree *tree = ftl->tree;
    uint64_t now = store_now(&ftl->store);
    uint64_t lazy = now + (any_file_grows(ftl) ? LAZY_MS : DUE_MS);
    struct fat_geometry geometry;

    if (!tree)
        return;
    if (tree->geometry.cluster_sectors != ftl->view.geometry.cluster_sectors) {
        layout_view(&ftl->superblock.layout, tree->geometry.cluster_sectors, &geometry);
        view_reset(&ftl->view, &geometry);
    }
    view_file(&ftl->view, (uint32_t)tree->nodes.count - 1);
    ARRAY_EACH (id, &tree->changed)
        update_node(ftl, fat_tree_node(tree, *id), now, lazy);
    ARRAY_EACH (id, &tree->changed)
        files_settle(ftl, *id);
    fat_tree_acknowledge(tree);
    if (ftl->tree_is_new) {
        ftl->tree_is_new = false;
        learn_classes(ftl);
        /* Until it is published, losing the NVRAM would leave a card that cannot be adopted. */
        view_touch(&ftl->view, FAT_ROOT_ID, 0);
    }
}

/* How long a file is expected to get: a little over the usual, or else twice what it is. */
uint32_t files_goal_sectors(struct ftl *ftl, const struct lane *lane, uint32_t settled_bytes)
{
    uint64_t usual = classes_expected_bytes(&ftl->classes, lane->owner - OWNER_FIRST_CLASS);
    uint64_t goal = usual + usual / 64;

    if (goal <= settled_bytes)
        goal = max64(2 * (uint64_t)settled_bytes,
                     settled_bytes + sector_offset(ftl->space.segment_sectors) / 4);
    return (uint32_t)(min64(goal, UINT32_MAX - MIB) / SECTOR_BYTES);
}

/* Adds the whole clusters of sectors [start, end) to a forecast. False if one is another's. */
static bool forecast_run(struct view *view, uint32_t id, uint32_t start, uint32_t end,
                         uint32_t goal)
{
    uint32_t first =
        fat_sector_cluster(&view->geometry, start + view->geometry.cluster_sectors - 1);
    uint32_t index = view_file(view, id)->homes.keys;
    uint32_t last =
        min32(fat_sector_cluster(&view->geometry, end), first + (goal - min32(goal, index)));
    struct extent run;

    if (first >= last)
        return true;
    if (extents_at(&view->claims, first, last, &run))
        return false;
    view_assign(view, id, index, first, run.count);
    return extent_end(run) == last;
}

static void forecast(struct ftl *ftl, struct lane *lane, uint32_t spare_clusters)
{
    struct view *view = &ftl->view;
    struct file *file = view_file(view, lane->file);
    uint32_t size = view->geometry.cluster_sectors;
    uint32_t goal = files_goal_sectors(ftl, lane, file->settled_bytes);
    uint64_t last = 0;

    trim(ftl, lane->file, UINT32_MAX);
    extents_get(&file->homes, file->homes.keys - 1, &last);
    uint32_t next = fat_cluster_sector(&view->geometry, (uint32_t)last + 1);
    bool continues = next > lane->origin && next <= extent_end(lane->runs[0]);
    lane_reserve(&ftl->lanes, lane, goal - min32(goal, file->settled_bytes / SECTOR_BYTES) + size);
    goal = min32(goal / size + 1, file->homes.keys + spare_clusters);
    if (!continues || next <= lane->origin || next > extent_end(lane->runs[0]))
        next = lane->runs[0].start;
    if ((lane->runs[0].count == 0 ||
         forecast_run(view, lane->file, next, extent_end(lane->runs[0]), goal)) &&
        lane->runs[1].count > 0)
        forecast_run(view, lane->file, lane->runs[1].start, extent_end(lane->runs[1]), goal);
    file->forecast_bytes = (uint32_t)min64(
        (uint64_t)file->homes.keys * fat_cluster_bytes(&view->geometry), UINT32_MAX);
}

/* Forecasts never outgrow the volume, so that the card can be adopted as it stands. */
void files_forecast(struct ftl *ftl)
{
    struct view *view = &ftl->view;
    uint32_t most = ftl->tree->geometry.cluster_end - FAT_FIRST_CLUSTER - 1;

    for (struct lane *lane = &ftl->lanes.items[LANE_FIRST_FILE];
         lane < ftl->lanes.items + LANE_COUNT; lane++) {
        const struct file *file = view_file(view, lane->file);
        if (lane->file && view->claims.keys > most)
            trim(ftl, lane->file, UINT32_MAX);
        if (lane->file && file->settled_bytes > file->forecast_bytes) {
            view_touch(view, lane->file, 0);
            forecast(ftl, lane, most - min32(most, view->claims.keys));
        }
    }
}
