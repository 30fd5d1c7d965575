#include "ftl/place/files.h"

#include "ftl/place/rules.h"
#include "ftl/place/stale.h"
#include "ftl/store/move.h"

/* Settles one stretch from the file's sector `at`, up to `end`. Returns its length. */
static uint32_t settle_stretch(struct placer *placer, const struct fs_node *node, uint32_t at,
                               uint32_t end, bool despite_stage)
{
    struct homes *homes = &placer->homes;
    const struct file *file = homes_file(homes, node->id);
    uint32_t size = homes->geometry.cluster_sectors;
    struct extent run;
    uint64_t known;

    if (!fs_tree_locate(placer->watch->tree, node, at, &run))
        return 0;
    run.count = min32(run.count, end - at);
    struct stretch stretch = despite_stage
                                 ? store_locate_mapped(placer->store, run.start, extent_end(run))
                                 : stale_locate(placer, file, at, run);
    uint32_t home =
        stretch.is_mapped ? rule_home_of(&homes->geometry, stretch.card_sector, at % size) : 0;
    uint32_t clusters = (uint32_t)divide_up(at % size + stretch.count, size);
    if (!home || home + clusters > homes->geometry.cluster_end ||
        (at % size && (!extents_get(&file->homes, at / size, &known) || known != home)))
        return 0;
    clusters = homes_admit(homes, node->id, home, clusters);
    homes_assign(homes, node->id, at / size, home, clusters);
    return clusters > 0 && file->homes.keys >= at / size + clusters
               ? min32(stretch.count, clusters * size - at % size)
               : 0;
}

static void settle_up_to(struct placer *placer, const struct fs_node *node, uint64_t bytes,
                         bool despite_stage)
{
    struct file *file = homes_file(&placer->homes, node->id);

    while (file->settled_bytes < bytes) {
        uint32_t at = file_settled_sectors(file);
        uint32_t count = settle_stretch(placer, node, at, (uint32_t)divide_up(bytes, SECTOR_BYTES),
                                        despite_stage);
        if (count == 0)
            break;
        file->settled_bytes = min64(bytes, sector_offset(at + count));
        if (file->settled_bytes > file->forecast_bytes)
            homes_show(&placer->homes, node->id);
    }
}

/* What was settled past `proven_bytes` may not have its data yet. */
static void note_assumed(struct placer *placer, struct file *file, uint64_t proven_bytes)
{
    uint64_t now = store_now(placer->store);
    uint32_t first = (uint32_t)(proven_bytes / SECTOR_BYTES);

    if (file->settled_bytes <= proven_bytes)
        return;
    if (!rule_may_lack(file, first, now))
        file->assumed_sector = first;
    file->assumed_ms = now;
}

static void settle(struct placer *placer, uint32_t id)
{
    const struct fs_node *node = fs_tree_node(placer->watch->tree, id);
    struct file *file = homes_file(&placer->homes, id);

    if (!node || node->kind != FS_NODE_FILE)
        return;
    uint64_t size = fs_file_bytes(placer->watch->tree, node);
    /* What was written again while it was being placed is an overwrite. */
    settle_up_to(placer, node,
                 min64(sector_offset(file->placed_sectors),
                       file->lane ? placer->watch->tree->format->most_file_bytes : size),
                 true);
    file->placed_sectors = 0;
    /* What was staged past its size may be a deleted file's, and what was mapped may be anyone's.
     */
    uint64_t proven = min64(file->settled_bytes, size);
    settle_up_to(placer, node, size, false);
    if (!placer->homes.is_new)
        note_assumed(placer, file, proven);
    if (file->settled_bytes < size || file->shared_owner)
        homes_put_behind(&placer->homes, id);
}

/*
 * A file that moves can come back as a new node. That takes over all that the card shows of
 * the old, or a staged overwrite would cut it short there until that is placed.
 */
static void settle_if_moved(struct placer *placer, uint32_t id)
{
    const struct fs_tree *tree = placer->watch->tree;
    const struct fs_node *node = fs_tree_node(tree, id);
    struct homes *homes = &placer->homes;
    struct file *file = homes_file(homes, id);
    struct extent run;
    uint64_t bytes;

    if (homes->departed.count == 0 || !fs_is_file(node) || file->settled_bytes > 0 ||
        file->stale_start < file->stale_end || !fs_tree_locate(tree, node, 0, &run))
        return;
    struct stretch head = store_locate_mapped(placer->store, run.start, run.start + 1);
    if (!head.is_mapped ||
        !extents_get(&homes->departed, rule_home_of(&homes->geometry, head.card_sector, 0),
                     &bytes) ||
        bytes > fs_file_bytes(tree, node))
        return;
    settle_up_to(placer, node, bytes, true);
    note_assumed(placer, file, 0);
    file->has_moved = true;
}

static void follow_move(struct placer *placer, struct extent moved)
{
    struct homes *homes = &placer->homes;
    uint32_t size = homes->geometry.cluster_sectors;
    struct fs_span span;

    for (uint32_t done = 0; done < moved.count; done += span.count) {
        span = fs_tree_span(placer->watch->tree, moved.start + done, extent_end(moved));
        if (!fs_is_file(span.node))
            continue;
        stale_note_placed(homes_file(homes, span.node->id), span.node_sector + span.count);
        uint32_t first = (uint32_t)divide_up(span.node_sector, size);
        uint32_t end = min32(
            (uint32_t)divide_up(span.node_sector + span.count, size),
            fs_clusters_for(&homes->geometry, homes_file(homes, span.node->id)->settled_bytes));
        uint32_t home = rule_home_of(
            &homes->geometry, (uint32_t)moved.value + done + (first * size - span.node_sector), 0);
        if (home && first < end)
            homes_assign(homes, span.node->id, first, home, end - first);
    }
}

void files_placed(struct placer *placer, const struct extents *moved, bool is_written)
{
    struct fs_ids behind = placer->homes.behind;

    placer->homes.behind = (struct fs_ids){0};
    ARRAY_EACH (id, &behind)
        homes_file(&placer->homes, *id)->is_behind = false;
    EXTENTS_ALL (run, moved) {
        extents_remove(&placer->holes, run.start, run.count);
        follow_move(placer, run);
    }
    ARRAY_EACH (id, &behind) {
        struct file *file = homes_file(&placer->homes, *id);
        if (!is_written)
            file->placed_sectors = 0;
        else if (file->rewriting_end > 0)
            file->rewritten_end = file->rewriting_end;
        if (is_written && file->rewriting_end >= file->found_end)
            file->found_end = 0;
        file->rewriting_end = 0;
        settle(placer, *id);
    }
    ARRAY_FREE(&behind);
}

void files_share(struct placer *placer, uint32_t id)
{
    const struct fs_tree *tree = placer->watch->tree;
    struct file *file = homes_file(&placer->homes, id);
    struct lane *lane = &placer->lanes.items[file->lane];

    file->shared_owner = (uint8_t)lane->owner;
    file->lane = 0;
    lane->file = 0;
    homes_trim(&placer->homes, id, fs_file_bytes(tree, fs_tree_node(tree, id)));
    homes_touch(&placer->homes, id, 0);
}

void files_close(struct placer *placer, uint32_t id)
{
    struct file *file = homes_file(&placer->homes, id);
    uint64_t size = fs_file_bytes(placer->watch->tree, fs_tree_node(placer->watch->tree, id));

    if (file->lane)
        files_share(placer, id);
    if (file->shared_owner) {
        class_learn(&placer->classes.items[file->shared_owner - OWNER_FIRST_CLASS], size);
        file->shared_owner = 0;
        homes_show(&placer->homes, id);
    }
    file->closings = (uint8_t)min32(file->closings + 1U, UINT8_MAX);
    homes_trim(&placer->homes, id, size);
}

static bool any_file_grows(const struct placer *placer)
{
    for (size_t i = LANE_FIRST_FILE; i < LANE_COUNT; i++)
        if (placer->lanes.items[i].file)
            return true;
    return false;
}

static void update_node(struct placer *placer, const struct fs_node *node, uint64_t now,
                        uint64_t lazy)
{
    struct homes *homes = &placer->homes;
    struct file *file = homes_file(homes, node->id);

    if (node->kind == FS_NODE_GONE) {
        placer->lanes.items[file->lane].file = 0;
        homes_remove(homes, node->id);
        homes->due_ms = min64(homes->due_ms, lazy);
        return;
    }
    if (node->kind == FS_NODE_FILE) {
        uint64_t before = file->settled_bytes;
        if (node->size_bytes > 0 && node->chain.keys == 0)
            homes_depart(homes, node->id);
        if (node->reshaped_from < fs_clusters_for(&homes->geometry, file->settled_bytes))
            homes_cut(homes, node->id, node->reshaped_from);
        if (!file->lane)
            homes_trim(&placer->homes, node->id, fs_file_bytes(placer->watch->tree, node));
        if (file->settled_bytes < before)
            homes_touch(homes, node->id, now + DUE_MS);
        if (node->changes & (FS_CHANGED_CHAIN | FS_CHANGED_PLACE) && !homes->is_new)
            file->written_ms = max64(file->written_ms, file->lane ? 0 : now);
        stale_find(placer, node);
    }
    if (node->changes & FS_CHANGED_PLACE)
        homes_touch(homes, node->id, now + DUE_MS);
    else
        homes_touch(homes, node->id, file->lane || file->shared_owner ? TIME_NEVER : lazy);
}

/* After a start: what sizes each class's files have, and which units they are in. */
static void learn_classes(struct placer *placer)
{
    struct allocator *allocator = &placer->allocator;
    uint32_t parent = 0;
    uint32_t class = 0;

    ARRAY_EACH (node, &placer->watch->tree->nodes) {
        if (!fs_is_file(*node) ||
            rule_is_small(fs_file_bytes(placer->watch->tree, *node), allocator->unit_sectors))
            continue;
        if ((*node)->parent != parent)
            class = classes_of(&placer->classes, placer->watch->tree,
                               fs_tree_node(placer->watch->tree, parent = (*node)->parent));
        class_learn(&placer->classes.items[class], fs_file_bytes(placer->watch->tree, *node));
        EXTENTS_ALL (run, &homes_file(&placer->homes, (*node)->id)->homes) {
            uint32_t start = fs_cluster_sector(&placer->homes.geometry, (uint32_t)run.value);
            uint32_t last = start + run.count * placer->homes.geometry.cluster_sectors - 1;
            for (uint32_t unit = start / allocator->unit_sectors;
                 unit <= last / allocator->unit_sectors; unit++)
                if (allocator->owners[unit] == OWNER_NOBODY)
                    allocator->owners[unit] = (uint8_t)(OWNER_FIRST_CLASS + class);
        }
    }
}

void files_update(struct placer *placer)
{
    struct fs_tree *tree = placer->watch->tree;
    uint64_t now = store_now(placer->store);
    uint64_t lazy = now + (any_file_grows(placer) ? LAZY_MS : DUE_MS);

    if (!tree)
        return;
    bool is_new = tree->is_new;
    homes_file(&placer->homes, (uint32_t)tree->nodes.count - 1);
    ARRAY_EACH (id, &tree->changed)
        update_node(placer, fs_tree_node(tree, *id), now, lazy);
    /* Data that went to the shared lane before its entry came is shown with the next round's. */
    placer->homes.patience_ms = placer->sharing.is_on ? now + DUE_MS : 0;
    ARRAY_EACH (id, &tree->changed) {
        settle_if_moved(placer, *id);
        settle(placer, *id);
    }
    placer->homes.patience_ms = 0;
    fs_tree_acknowledge(tree);
    if (is_new) {
        learn_classes(placer);
        /* Until it is published, losing the NVRAM would leave a card that cannot be adopted. */
        homes_touch(&placer->homes, FS_ROOT_ID, 0);
    }
}

void files_settle_as_mapped(struct placer *placer)
{
    const struct fs_tree *tree = placer->watch->tree;

    if (!tree || tree->is_new || placer->homes.is_frozen)
        return;
    for (size_t i = 0; i < placer->homes.behind.count; i++) {
        const struct fs_node *node = fs_tree_node(tree, placer->homes.behind.items[i]);
        if (!node || node->kind != FS_NODE_FILE)
            continue;
        struct file *file = homes_file(&placer->homes, node->id);
        uint64_t proven = file->settled_bytes;
        settle_up_to(placer, node, fs_file_bytes(tree, node), true);
        note_assumed(placer, file, proven);
    }
}

void files_give_back(struct placer *placer)
{
    for (size_t i = 0; i < LANE_COUNT; i++) {
        struct lane *lane = &placer->lanes.items[i];
        if (lane->file)
            files_close(placer, lane->file);
        if (i != LANE_COLD)
            lane_release(&placer->lanes, lane);
    }
}
