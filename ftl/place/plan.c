#include "ftl/place/plan.h"

#include "ftl/place/backlog.h"
#include "ftl/place/files.h"
#include "ftl/place/forecast.h"
#include "ftl/place/plan_sectors.h"
#include "ftl/store/move.h"

/* How many sectors of a stretch, which is the file's from `at`, are in homes as they lie. */
static uint32_t count_in_place(struct homes *homes, uint32_t id, struct stretch stretch,
                               uint32_t at)
{
    uint32_t size = homes->geometry.cluster_sectors;
    uint32_t home = stretch.is_mapped ? rule_home_of(&homes->geometry, stretch.card_sector, 0) : 0;

    if (!home || at % size != 0 || stretch.count < size)
        return 0;
    return homes_admit(homes, id, home, stretch.count / size) * size;
}

/* How many to place in one go: up to the end of a cluster. */
static uint32_t count_to_place(const struct homes *homes, struct stretch stretch, uint32_t at)
{
    return round_up32(at + min32(stretch.count, BATCH_SECTORS / 4),
                      homes->geometry.cluster_sectors) -
           at;
}

/* Appends a file from where it is settled up to `end`, and returns how far that got. */
static uint32_t stream(struct plan *plan, uint32_t id, struct lane *lane, uint32_t end)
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

static uint32_t size_sectors(const struct plan *plan, uint32_t id)
{
    return (uint32_t)divide_up(
        fs_file_bytes(plan->placer->watch->tree, fs_tree_node(plan->placer->watch->tree, id)),
        SECTOR_BYTES);
}

static bool is_behind(const struct plan *plan, uint32_t id)
{
    return file_of(plan, id)->settled_bytes <
           fs_file_bytes(plan->placer->watch->tree, fs_tree_node(plan->placer->watch->tree, id));
}

/* Places a file up to `end` and on to the end of that cluster. False if the batch filled first. */
static bool stream_whole(struct plan *plan, struct pending *pending, struct lane *lane,
                         uint32_t end)
{
    uint32_t whole = round_up32(end, plan->placer->homes.geometry.cluster_sectors);
    uint32_t reached = stream(plan, pending->id, lane, whole);

    file_of(plan, pending->id)->placed_sectors = min32(reached, end);
    return reached >= whole;
}

static bool close_file(struct plan *plan, struct pending *pending, struct lane *lane)
{
    pending->is_planned = true;
    if ((pending->sectors > 0 || is_behind(plan, pending->id)) &&
        !stream_whole(plan, pending, lane, max32(pending->end, size_sectors(plan, pending->id))))
        return false;
    files_close(plan->placer, pending->id);
    pending->is_closed = true;
    return true;
}

static bool is_urgent(const struct plan *plan, const struct pending *pending)
{
    return pending->due_end > 0 || pending->forced_end > 0 || plan->urgency.close_files;
}

static bool is_finished(const struct plan *plan, uint32_t id)
{
    return plan->urgency.close_files || rule_is_idle(file_of(plan, id), plan->now);
}

static uint32_t steady_end(const struct plan *plan, const struct pending *pending)
{
    return rule_steady_end(pending->end, pending->due_end,
                           fs_tree_node(plan->placer->watch->tree, pending->id)->size_bytes,
                           plan->placer->allocator.page_sectors);
}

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
    if (pending->forced_end && pending->forced_end + page > steady_end(plan, pending)) {
        stream_whole(plan, pending, lane, pending->end);
        /* The last sector may be partial: writing it again is then an append, not an overwrite. */
        file->placed_sectors = min32(file->placed_sectors, pending->end - 1);
        return;
    }
    lane_commit(lane);
    stream(plan, pending->id, lane, steady_end(plan, pending));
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

/* What a file could send to the card now, if its staged data has no gap. */
static uint32_t ready_sectors(const struct plan *plan, const struct pending *pending)
{
    uint32_t settled = file_settled_sectors(file_of(plan, pending->id));

    if (pending->sectors == 0 || settled + pending->sectors != pending->end)
        return 0;
    return steady_end(plan, pending) - min32(settled, steady_end(plan, pending));
}

/* Whole units, unless something that cannot wait lies beyond the last of them. */
static void advance_file(struct plan *plan, struct pending *pending, struct lane *lane,
                         bool is_pressing)
{
    const struct allocator *allocator = &plan->placer->allocator;
    uint32_t ready = ready_sectors(plan, pending);
    uint32_t room = lane_room(&plan->placer->lanes, lane);
    uint32_t reach = file_settled_sectors(file_of(plan, pending->id)) + room;

    if (ready >= room &&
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
        uint64_t size = sector_offset(size_sectors(plan, lane->file));
        if (!is_finished(plan, lane->file) &&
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
        size_sectors(plan, id);
    file->lane = (uint8_t)(lane - lanes->items);
    uint32_t goal = max32(forecast_goal_sectors(plan->placer, lane, file->settled_bytes),
                          size_sectors(plan, id));
    lane_begin(lanes, lane, goal - min32(goal, settled));
}

static void start_file(struct plan *plan, struct pending *pending)
{
    struct placer *placer = plan->placer;
    const struct fs_node *node = fs_tree_node(placer->watch->tree, pending->id);
    bool is_done = is_finished(plan, pending->id);
    bool is_pressing = is_urgent(plan, pending) || (is_done && pending->sectors == 0);
    bool is_small =
        rule_is_small(sector_offset(max32(pending->end, size_sectors(plan, pending->id))),
                      placer->allocator.unit_sectors);
    bool unsure = false;

    if (pending->sectors == 0 && !(is_pressing && is_behind(plan, pending->id)))
        return;
    if (is_small &&
        (is_done || (pending->forced_end && file_of(plan, pending->id)->closings == 0))) {
        if (is_pressing)
            close_file(plan, pending, &placer->lanes.items[LANE_MIXED]);
        return;
    }
    if (is_small && !is_pressing)
        return;
    uint32_t owner = OWNER_FIRST_CLASS + classes_of(&placer->classes, placer->watch->tree,
                                                    fs_tree_parent(placer->watch->tree, node));
    struct lane *lane = find_predecessor(plan, pending, owner, &unsure);
    struct pending *before = lane ? pending_of(plan, lane->file) : NULL;
    if (!lane)
        lane = find_vacant(&placer->lanes, owner);
    is_pressing |= before && is_urgent(plan, before);
    if (!is_pressing && (!lane || (!before && unsure) ||
                         ready_sectors(plan, pending) + (before ? before->sectors : 0) <
                             (lane->owner == owner ? lane_room(&placer->lanes, lane)
                                                   : placer->allocator.unit_sectors))) {
        /* Its close waits for this file's start, so that one publish tells of both. */
        if (before)
            before->is_awaited = true;
        return;
    }
    if (!lane) {
        close_file(plan, pending, &placer->lanes.items[LANE_MIXED]);
        return;
    }
    if (before && !close_file(plan, before, lane))
        return;
    occupy(plan, lane, pending->id, owner);
    /* The predecessor's tail may have ended inside a page, so this file must fill that at least. */
    if (is_done && is_pressing)
        close_file(plan, pending, lane);
    else
        advance_file(plan, pending, lane, is_pressing || before);
}

static void continue_file(struct plan *plan, struct pending *pending)
{
    struct lane *lane = &plan->placer->lanes.items[file_of(plan, pending->id)->lane];

    if (is_finished(plan, pending->id) &&
        (is_urgent(plan, pending) || (pending->sectors == 0 && !pending->is_awaited)))
        close_file(plan, pending, lane);
    else
        advance_file(plan, pending, lane, is_urgent(plan, pending));
}

/* A header that is rewritten when a clip is finished goes to the card with the clip. */
static void force_overwrites(struct plan *plan, const struct extents *sectors, bool only_closed)
{
    EXTENTS_ALL (run, sectors) {
        struct fs_span span;
        for (uint32_t sector = run.start; sector < extent_end(run); sector += span.count) {
            span = fs_tree_span(plan->placer->watch->tree, sector, extent_end(run));
            const struct file *file = file_of(plan, span.node ? span.node->id : 0);
            if (fs_is_file(span.node) && sector_offset(span.node_sector) < file->settled_bytes &&
                (!only_closed || (file->pending && plan->files.items[file->pending - 1].is_closed)))
                extents_add(&plan->forced, sector, span.count);
        }
    }
}

bool plan_batch(struct placer *placer, struct urgency urgency)
{
    struct plan plan = {.placer = placer, .urgency = urgency, .now = store_now(placer->store)};

    placer->lanes.is_starved = false;
    backlog_gather(&plan);
    /* New files first, since they decide whether an old one is closed. */
    for (size_t i = 0; i < plan.files.count; i++)
        if (!file_of(&plan, plan.files.items[i].id)->lane && !plan.files.items[i].is_planned)
            start_file(&plan, &plan.files.items[i]);
    ARRAY_EACH (pending, &plan.files)
        if (file_of(&plan, pending->id)->lane && !pending->is_planned)
            continue_file(&plan, pending);
    if (placer->watch->tree)
        force_overwrites(&plan, &plan.overwrites, true);
    bool fill_holes =
        placer->watch->tree && (urgency.is_last || plan.now >= placer->holes_ms + LAZY_MS);
    if (fill_holes)
        force_overwrites(&plan, &placer->holes, false);
    plan.is_partial |= plan_sectors(placer, &plan.forced, false);
    if (fill_holes && !plan.is_partial && placer->lanes.batch.count == 0)
        extents_clear(&placer->holes);
    ARRAY_EACH (pending, &plan.files) {
        file_of(&plan, pending->id)->pending = 0;
        if (file_of(&plan, pending->id)->placed_sectors || is_behind(&plan, pending->id))
            homes_put_behind(&placer->homes, pending->id);
    }
    ARRAY_FREE(&plan.files);
    extents_clear(&plan.forced);
    extents_clear(&plan.overwrites);
    return plan.is_partial || placer->lanes.is_starved;
}
