#include "ftl/place/shared_lane.h"

#include "ftl/place/files.h"
#include "ftl/place/rewrites.h"
#include "ftl/place/stream.h"

/* What a round says about how own lanes would have fared. */
struct round {
    uint32_t growing_files;
    bool has_slow_file;
    bool has_urgent_file; /* else the round came early, and says nothing of how much files gather */
    uint32_t laneless_sectors; /* rewrites, and data that is in no file yet */
};

/* How far a growing file must be placed now. Its last partial page can wait. */
static uint32_t needed_end(const struct plan *plan, const struct pending *pending)
{
    uint32_t pages_end =
        round_down32(stream_steady_end(plan, pending), plan->placer->allocator.page_sectors);

    return max32(pending->forced_end, min32(pending->due_end, pages_end));
}

static bool cannot_wait(const struct plan *plan, const struct pending *pending)
{
    if (!stream_is_finished(plan, pending->id))
        return needed_end(plan, pending) > file_settled_sectors(file_of(plan, pending->id));
    return pending->sectors > 0 ? stream_is_urgent(plan, pending)
                                : stream_is_behind(plan, pending->id);
}

static bool round_is_due(const struct plan *plan)
{
    if (plan->urgency.horizon > 0 || plan->urgency.is_flush || plan->urgency.close_files)
        return true;
    ARRAY_EACH (pending, &plan->files) {
        const struct file *file = file_of(plan, pending->id);
        if (pending->rewrite.due_end > 0)
            return true;
        if (plan->is_sharing &&
            (cannot_wait(plan, pending) ||
             /* The last recording has stopped, so no round would come to close it. */
             (file->shared_owner && plan->now >= file->written_ms + DUE_MS &&
              pending->sectors == 0 && stream_is_finished(plan, pending->id))))
            return true;
    }
    return false;
}

/* In a file's first round. Left for the next, the end of a finished clip would cost a publish. */
static bool came_whole(const struct plan *plan, const struct pending *pending)
{
    uint32_t class = file_of(plan, pending->id)->shared_owner - OWNER_FIRST_CLASS;

    return rule_came_whole(sector_offset(pending->end),
                           classes_expected_bytes(&plan->placer->classes, class));
}

static void grow_file(struct plan *plan, struct pending *pending, struct lane *lane)
{
    struct file *file = file_of(plan, pending->id);
    uint32_t end = round_down32(stream_steady_end(plan, pending),
                                plan->placer->homes.geometry.cluster_sectors);
    uint32_t needed = needed_end(plan, pending);

    if (!file->shared_owner) {
        file->shared_owner = (uint8_t)stream_owner(plan, pending->id);
        needed = came_whole(plan, pending) ? pending->end : needed;
    }
    if (needed > max32(end, file_settled_sectors(file)))
        stream_all(plan, pending, lane);
    else if (end > file_settled_sectors(file) &&
             (needed > 0 || stream_ready_sectors(plan, pending) > 0))
        stream_whole(plan, pending, lane, end);
}

static void plan_new_data(struct plan *plan, struct pending *pending, struct round *round)
{
    struct lanes *lanes = &plan->placer->lanes;
    struct lane *lane = &lanes->items[LANE_MIXED];
    bool is_sharing = file_of(plan, pending->id)->shared_owner;
    bool has_data = pending->sectors > 0 || stream_is_behind(plan, pending->id);

    /* A small file may be gone before it is due. */
    if (!is_sharing &&
        (!has_data || (stream_is_small(plan, pending) && !stream_is_urgent(plan, pending) &&
                       !cannot_wait(plan, pending))))
        return;
    if (stream_is_finished(plan, pending->id)) {
        stream_close(plan, pending, lane);
        return;
    }
    round->growing_files++;
    round->has_urgent_file |= stream_is_urgent(plan, pending);
    round->has_slow_file |= !lanes_is_trickle(lanes, pending->sectors) &&
                            !sharing_fills_units(pending->sectors, lanes->allocator->unit_sectors);
    if (pending->sectors > 0)
        grow_file(plan, pending, lane);
}

/* The more of the log a round frees, the later the next one comes. */
static void force_nameless_clusters(struct plan *plan)
{
    const struct fs_geometry *geometry = &plan->placer->watch->tree->geometry;

    EXTENTS_ALL (run, &plan->nameless) {
        if (run.start < geometry->data_start || extent_end(run) > fs_data_end(geometry))
            continue;
        uint32_t start = round_up32(run.start - geometry->data_start, geometry->cluster_sectors);
        uint32_t end =
            round_down32(extent_end(run) - geometry->data_start, geometry->cluster_sectors);
        if (start < end)
            extents_add(&plan->forced, geometry->data_start + start, end - start);
    }
}

static void leave_own_lanes(struct placer *placer)
{
    for (struct lane *lane = &placer->lanes.items[LANE_FIRST_FILE];
         lane < placer->lanes.items + LANE_COUNT; lane++) {
        if (lane->file)
            files_share(placer, lane->file);
        if (lane->runs[0].count > 0 || lane->runs[1].count > 0)
            lane_release(&placer->lanes, lane);
    }
}

static void judge_round(const struct plan *plan, const struct round *round)
{
    struct placer *placer = plan->placer;
    bool has_laneless = !lanes_is_trickle(&placer->lanes, round->laneless_sectors);

    if (!plan->is_sharing)
        placer->lanes.turns +=
            !lanes_is_trickle(&placer->lanes, round->laneless_sectors - plan->nameless_sectors);
    else if (has_laneless || round->has_urgent_file)
        sharing_note_round(&placer->sharing,
                           has_laneless || (round->growing_files > 1 && round->has_slow_file));
}

void shared_lane_plan(struct plan *plan)
{
    struct placer *placer = plan->placer;
    struct round round = {.laneless_sectors = plan->nameless_sectors};

    if (plan->is_sharing)
        leave_own_lanes(placer);
    if (!round_is_due(plan))
        return;
    ARRAY_EACH (pending, &plan->files) {
        round.laneless_sectors += rewrites_plan(plan, pending, &placer->lanes.items[LANE_MIXED]);
        if (plan->is_sharing)
            plan_new_data(plan, pending, &round);
    }
    if (plan->is_sharing && plan->urgency.horizon > 0)
        force_nameless_clusters(plan);
    judge_round(plan, &round);
}
