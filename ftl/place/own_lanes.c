#include "ftl/place/own_lanes.h"

#include "ftl/place/forecast.h"
#include "ftl/place/stream.h"

/* Places what a growing file has, back to a multiple of `step` on the card. */
static void grow_file(struct plan *plan, struct pending *pending, struct lane *lane, uint32_t step)
{
    struct lanes *lanes = &plan->placer->lanes;
    struct file *file = file_of(plan, pending->id);
    size_t before = lanes->batch.count;
    uint32_t page = plan->placer->allocator.page_sectors;

    pending->is_planned = true;
    if (pending->sectors == 0)
        return;
    if (pending->forced_end && pending->forced_end + page > stream_steady_end(plan, pending)) {
        stream_all(plan, pending, lane);
        return;
    }
    lane_commit(lane);
    stream_append(plan, pending->id, lane, stream_steady_end(plan, pending));
    lane_cut(lanes, lane, step);
    for (size_t i = before; i < lanes->batch.count; i++)
        if (lanes->batch.items[i].volume_sector != LANE_PADDING)
            file->placed_sectors = max32(file->placed_sectors, lanes->batch.items[i].file_sector +
                                                                   lanes->batch.items[i].count);
    /* A cluster that is placed anew must get at least as far as it was. */
    if (sector_offset(file->placed_sectors) <= file->settled_bytes) {
        lane_undo(lanes, lane);
        file->placed_sectors = 0;
    }
}

/* Whole units, unless something that cannot wait lies beyond the last of them. */
static void advance_file(struct plan *plan, struct pending *pending, struct lane *lane,
                         bool is_pressing)
{
    const struct allocator *allocator = &plan->placer->allocator;
    uint32_t ready = stream_ready_sectors(plan, pending);
    uint32_t room = lane_room(&plan->placer->lanes, lane);
    uint32_t reach = file_settled_sectors(file_of(plan, pending->id)) + room;

    if (ready >= room && !plan->urgency.is_flush &&
        pending->forced_end <= reach + round_down32(ready - room, allocator->unit_sectors))
        grow_file(plan, pending, lane, allocator->unit_sectors);
    /* Padding can use up the room, so that not even one unit was whole. */
    if (is_pressing && file_of(plan, pending->id)->placed_sectors == 0)
        grow_file(plan, pending, lane, allocator->page_sectors);
}

/*
 * The lane whose file a new one follows: that file has had nothing since this one began, and is
 * idle, or full-grown, or has sat out a whole round of fsyncs. `*unsure` if it may yet turn out so.
 */
static struct lane *find_predecessor(struct plan *plan, const struct pending *pending,
                                     uint32_t owner, bool *unsure)
{
    uint64_t usual = classes_expected_bytes(&plan->placer->classes, owner - OWNER_FIRST_CLASS);
    struct lane *best = NULL;

    for (size_t i = LANE_FIRST_FILE; i < LANE_COUNT; i++) {
        struct lane *lane = &plan->placer->lanes.items[i];
        const struct file *file = file_of(plan, lane->file);
        if (!lane->file || lane->owner != owner || pending_of(plan, lane->file)->is_planned ||
            file->last_position > pending->first_position)
            continue;
        uint64_t size = sector_offset(stream_size_sectors(plan, lane->file));
        if (!stream_is_finished(plan, lane->file) &&
            (file->closings > 0 || (pending->last_interval == pending->first_interval &&
                                    !rule_is_full_grown(size, usual))))
            *unsure |= file->closings == 0;
        else if (!best || file->last_position < file_of(plan, best->file)->last_position)
            best = lane;
    }
    return best;
}

/* The class's own lane with no file, else an unused one, else the one left alone longest. */
static struct lane *find_vacant(struct lanes *lanes, uint32_t owner)
{
    struct lane *best = NULL;

    for (struct lane *lane = &lanes->items[LANE_FIRST_FILE]; lane < lanes->items + LANE_COUNT;
         lane++) {
        if (!lane->file && lane->owner == owner)
            return lane;
        if (!lane->file && (!best || lane->used_at < best->used_at))
            best = lane;
    }
    return best;
}

static void occupy(struct plan *plan, struct lane *lane, uint32_t id, uint32_t owner)
{
    struct lanes *lanes = &plan->placer->lanes;
    struct file *file = file_of(plan, id);
    uint32_t settled = file_settled_sectors(file);

    if (lane->owner != owner)
        lane_release(lanes, lane);
    lane->owner = owner;
    lane->file = id;
    lane->is_open_ended =
        classes_expected_bytes(&plan->placer->classes, owner - OWNER_FIRST_CLASS) / SECTOR_BYTES <
        stream_size_sectors(plan, id);
    file->shared_owner = 0;
    file->lane = (uint8_t)(lane - lanes->items);
    uint32_t goal = max32(forecast_goal_sectors(plan->placer, lane, file->settled_bytes),
                          stream_size_sectors(plan, id));
    lane_begin(lanes, lane, goal - min32(goal, settled));
}

/* A slow camera's next clip is still small when the last falls idle. One publish can do for both.
 */
static void await_small_file(struct plan *plan, const struct pending *pending)
{
    const struct fs_tree *tree = plan->placer->watch->tree;
    uint32_t parent = fs_tree_node(tree, pending->id)->parent;

    for (size_t i = LANE_FIRST_FILE; i < LANE_COUNT; i++) {
        uint32_t id = plan->placer->lanes.items[i].file;
        if (id && fs_tree_node(tree, id)->parent == parent &&
            rule_may_await_successor(file_of(plan, id), plan->now))
            pending_of(plan, id)->is_awaited = true;
    }
}

static bool is_untouched(const struct file *file)
{
    return file->closings == 0 && !file->was_forced_out;
}

/* This counts as no closing, or no clip would follow this one, and each be forced out in turn. */
static void force_out(struct plan *plan, struct pending *pending)
{
    struct file *file = file_of(plan, pending->id);

    file->was_forced_out = stream_close(plan, pending, &plan->placer->lanes.items[LANE_MIXED]);
    file->closings = 0;
}

static void start_file(struct plan *plan, struct pending *pending)
{
    struct placer *placer = plan->placer;
    bool is_done = stream_is_finished(plan, pending->id);
    bool is_pressing = stream_is_urgent(plan, pending) || (is_done && pending->sectors == 0);
    bool is_small = stream_is_small(plan, pending);
    bool unsure = false;

    if (pending->sectors == 0 && !(is_pressing && stream_is_behind(plan, pending->id))) {
        if (is_done && file_of(plan, pending->id)->shared_owner)
            stream_close(plan, pending, &placer->lanes.items[LANE_MIXED]);
        return;
    }
    if (is_small && !is_pressing) {
        await_small_file(plan, pending);
        return;
    }
    if (is_small && is_done) {
        stream_close(plan, pending, &placer->lanes.items[LANE_MIXED]);
        return;
    }
    uint32_t owner = stream_owner(plan, pending->id);
    struct lane *lane = find_predecessor(plan, pending, owner, &unsure);
    /* A small log can force a clip out before it looks like one. Following a clip tells it too. */
    if (is_small && !lane && pending->forced_end && is_untouched(file_of(plan, pending->id))) {
        force_out(plan, pending);
        return;
    }
    struct pending *before = lane ? pending_of(plan, lane->file) : NULL;
    if (!lane)
        lane = find_vacant(&placer->lanes, owner);
    is_pressing |= before && stream_is_urgent(plan, before);
    if (!is_pressing && (!lane || (!before && unsure) ||
                         stream_ready_sectors(plan, pending) + (before ? before->sectors : 0) <
                             (lane->owner == owner ? lane_room(&placer->lanes, lane)
                                                   : placer->allocator.unit_sectors))) {
        /* Its close waits for this file's start, so that one publish tells of both. */
        if (before)
            before->is_awaited = true;
        return;
    }
    if (!lane) {
        stream_close(plan, pending, &placer->lanes.items[LANE_MIXED]);
        return;
    }
    if (before && !stream_close(plan, before, lane))
        return;
    occupy(plan, lane, pending->id, owner);
    /* The predecessor's tail may have ended inside a page, so this file must fill that at least. */
    if (is_done && is_pressing)
        stream_close(plan, pending, lane);
    else
        advance_file(plan, pending, lane, is_pressing || before);
}

static void continue_file(struct plan *plan, struct pending *pending)
{
    struct lane *lane = &plan->placer->lanes.items[file_of(plan, pending->id)->lane];

    if (stream_is_finished(plan, pending->id) &&
        (stream_is_urgent(plan, pending) || (pending->sectors == 0 && !pending->is_awaited)))
        stream_close(plan, pending, lane);
    else
        advance_file(plan, pending, lane, stream_is_urgent(plan, pending));
}

void own_lanes_plan(struct plan *plan)
{
    /* New files first, since they decide whether an old one is closed. */
    for (size_t i = 0; i < plan->files.count; i++)
        if (!file_of(plan, plan->files.items[i].id)->lane && !plan->files.items[i].is_planned)
            start_file(plan, &plan->files.items[i]);
    ARRAY_EACH (pending, &plan->files)
        if (file_of(plan, pending->id)->lane && !pending->is_planned)
            continue_file(plan, pending);
}
