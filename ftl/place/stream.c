#include "ftl/place/stream.h"

#include "ftl/place/files.h"
#include "ftl/store/move.h"

/* How many sectors of a stretch, which is the file's from `at`, are in homes as they lie. */
static uint32_t count_in_place(struct homes *homes, uint32_t id, struct stretch stretch,
                               uint32_t at)
{
    uint32_t size = homes->geometry.cluster_sectors;
    uint32_t within = at % size;
    uint32_t home =
        stretch.is_mapped ? rule_home_of(&homes->geometry, stretch.card_sector, within) : 0;
    uint64_t known;

    if (!home || stretch.count < size - within)
        return 0;
    if (within > 0)
        return extents_get(&homes_file(homes, id)->homes, at / size, &known) && known == home
                   ? size - within
                   : 0;
    return homes_admit(homes, id, home, stretch.count / size) * size;
}

/* How many to place in one go: up to the end of a cluster. */
static uint32_t count_to_place(const struct homes *homes, struct stretch stretch, uint32_t at)
{
    return round_up32(at + min32(stretch.count, BATCH_SECTORS / 4),
                      homes->geometry.cluster_sectors) -
           at;
}

uint32_t stream_append(struct plan *plan, uint32_t id, struct lane *lane, uint32_t end)
{
    struct placer *placer = plan->placer;
    const struct fs_node *node = fs_tree_node(placer->watch->tree, id);
    uint32_t at = file_settled_sectors(file_of(plan, id));
    struct extent run;

    while (at < end && !lanes_are_full(&placer->lanes) &&
           fs_tree_locate(placer->watch->tree, node, at, &run)) {
        run.count = min32(run.count, end - at);
        struct stretch stretch = store_locate(placer->store, run.start, extent_end(run));
        uint32_t in_place = count_in_place(&placer->homes, id, stretch, at);
        run.count =
            in_place ? in_place : min32(run.count, count_to_place(&placer->homes, stretch, at));
        if (!in_place && !lane_append(&placer->lanes, lane, run.start, run.count, at))
            break;
        at += run.count;
        /* What leads up to clusters that are in place must go, even if it fills no page. */
        if (in_place) {
            lane_commit(lane);
            file_of(plan, id)->placed_sectors = at;
        }
    }
    plan->is_partial |= at < end && lanes_are_full(&placer->lanes);
    return at;
}

uint32_t stream_size_sectors(const struct plan *plan, uint32_t id)
{
    const struct fs_tree *tree = plan->placer->watch->tree;
    const struct file *file = file_of(plan, id);
    uint32_t size = (uint32_t)divide_up(fs_file_bytes(tree, fs_tree_node(tree, id)), SECTOR_BYTES);
    uint32_t written = max32((uint32_t)divide_up(file->settled_bytes, SECTOR_BYTES),
                             file->pending ? plan->files.items[file->pending - 1].end : 0);

    return written < size && !plan->urgency.close_files &&
                   rule_awaits_data(file, size - written, plan->placer->layout, plan->now)
               ? written
               : size;
}

bool stream_is_behind(const struct plan *plan, uint32_t id)
{
    const struct fs_tree *tree = plan->placer->watch->tree;

    return file_of(plan, id)->settled_bytes < min64(fs_file_bytes(tree, fs_tree_node(tree, id)),
                                                    sector_offset(stream_size_sectors(plan, id)));
}

bool stream_whole(struct plan *plan, struct pending *pending, struct lane *lane, uint32_t end)
{
    uint32_t whole = round_up32(end, plan->placer->homes.geometry.cluster_sectors);
    uint32_t reached = stream_append(plan, pending->id, lane, whole);

    file_of(plan, pending->id)->placed_sectors = min32(reached, end);
    return reached >= whole;
}

void stream_all(struct plan *plan, struct pending *pending, struct lane *lane)
{
    struct file *file = file_of(plan, pending->id);

    stream_whole(plan, pending, lane, pending->end);
    /* The last sector may be partial: writing it again is then an append, not an overwrite. */
    file->placed_sectors = min32(file->placed_sectors, pending->end - 1);
}

bool stream_overwrites(struct plan *plan, struct pending *pending, struct lane *lane,
                       uint32_t start, uint32_t end)
{
    const struct fs_tree *tree = plan->placer->watch->tree;
    const struct fs_node *node = fs_tree_node(tree, pending->id);
    uint32_t size = plan->placer->homes.geometry.cluster_sectors;
    struct lanes *lanes = &plan->placer->lanes;
    struct extent next;
    struct extent run;

    for (uint32_t at = start; extents_next(&pending->overwrites, at, end, &next); at += run.count) {
        at = round_down32(next.start, size);
        if (!fs_tree_locate(tree, node, at, &run))
            break;
        run.count = min32(run.count, round_up32(extent_end(next), size) - at);
        if (lanes_are_full(lanes) || !lane_append(lanes, lane, run.start, run.count, at)) {
            plan->is_partial = true;
            return false;
        }
        extents_remove(&pending->overwrites, at, run.count);
    }
    return true;
}

/* Up to where a file is placed when it is closed. */
static uint32_t closing_end(const struct plan *plan, const struct pending *pending)
{
    const struct fs_tree *tree = plan->placer->watch->tree;
    uint32_t size =
        (uint32_t)divide_up(fs_file_bytes(tree, fs_tree_node(tree, pending->id)), SECTOR_BYTES);
    uint32_t end = max32(pending->end, stream_size_sectors(plan, pending->id));

    return rule_is_nearly_full(end, size) ? max32(end, size) : end;
}

/* Left where it is, the rest of a file's last cluster would keep a deleted file's unit in use. */
static bool has_stray_slack(const struct plan *plan, uint32_t id, const struct lane *lane)
{
    struct placer *placer = plan->placer;
    const struct fs_tree *tree = placer->watch->tree;
    uint32_t at = file_settled_sectors(file_of(plan, id));
    struct extent run;

    return lane->file == id && at % placer->homes.geometry.cluster_sectors != 0 &&
           fs_tree_locate(tree, fs_tree_node(tree, id), at, &run) &&
           run.start == lane->next_sector &&
           store_locate(placer->store, run.start, run.start + 1).is_mapped;
}

bool stream_close(struct plan *plan, struct pending *pending, struct lane *lane)
{
    const struct lanes *lanes = &plan->placer->lanes;
    size_t first = lanes->batch.count;
    uint32_t end = closing_end(plan, pending);
    bool has_more = pending->sectors > 0 || stream_is_behind(plan, pending->id) ||
                    end > stream_size_sectors(plan, pending->id) ||
                    has_stray_slack(plan, pending->id, lane);

    pending->is_planned = true;
    if (has_more && !stream_whole(plan, pending, lane, end))
        return false;
    for (size_t i = first; i < lanes->batch.count; i++)
        if (lanes->batch.items[i].volume_sector != LANE_PADDING)
            extents_remove(&pending->overwrites, lanes->batch.items[i].file_sector,
                           lanes->batch.items[i].count);
    /* A header that is rewritten when a clip is finished goes to the card with the clip. */
    if (!stream_overwrites(plan, pending, lane, 0, EXTENTS_END))
        return false;
    files_close(plan->placer, pending->id);
    return true;
}

bool stream_is_urgent(const struct plan *plan, const struct pending *pending)
{
    return pending->due_end > 0 || pending->forced_end > 0 || plan->urgency.close_files ||
           (plan->urgency.is_flush && pending->sectors > 0 &&
            (file_of(plan, pending->id)->lane ||
             !lanes_is_trickle(&plan->placer->lanes, pending->sectors)));
}

bool stream_is_finished(const struct plan *plan, uint32_t id)
{
    return plan->urgency.close_files || rule_is_idle(file_of(plan, id), plan->now);
}

uint32_t stream_steady_end(const struct plan *plan, const struct pending *pending)
{
    return rule_steady_end(pending->end, pending->due_end,
                           fs_tree_node(plan->placer->watch->tree, pending->id)->size_bytes,
                           plan->placer->allocator.page_sectors);
}

uint32_t stream_ready_sectors(const struct plan *plan, const struct pending *pending)
{
    uint32_t settled = file_settled_sectors(file_of(plan, pending->id));

    if (pending->sectors == 0 || settled + pending->sectors != pending->end)
        return 0;
    return stream_steady_end(plan, pending) - min32(settled, stream_steady_end(plan, pending));
}

bool stream_is_small(const struct plan *plan, const struct pending *pending)
{
    return rule_is_small(sector_offset(max32(pending->end, stream_size_sectors(plan, pending->id))),
                         plan->placer->allocator.unit_sectors);
}

uint32_t stream_owner(const struct plan *plan, uint32_t id)
{
    const struct fs_tree *tree = plan->placer->watch->tree;

    return OWNER_FIRST_CLASS +
           classes_of(&plan->placer->classes, tree, fs_tree_parent(tree, fs_tree_node(tree, id)));
}
