#include "ftl/place/plan.h"

#include "ftl/place/own_lanes.h"
#include "ftl/place/plan_sectors.h"
#include "ftl/place/rewrites.h"
#include "ftl/place/shared_lane.h"
#include "ftl/place/stream.h"

/* Zeroed sectors of files are forced, if the card view shows them. */
static void force_holes(struct plan *plan)
{
    EXTENTS_ALL (run, &plan->placer->holes) {
        struct fs_span span;
        for (uint32_t sector = run.start; sector < extent_end(run); sector += span.count) {
            span = fs_tree_span(plan->placer->watch->tree, sector, extent_end(run));
            if (fs_is_file(span.node) &&
                sector_offset(span.node_sector) < file_of(plan, span.node->id)->settled_bytes)
                extents_add(&plan->forced, sector, span.count);
        }
    }
}

/* What has gone with its file need not go again. */
static void plan_forced(struct plan *plan)
{
    struct placer *placer = plan->placer;
    bool fills_holes =
        placer->watch->tree && (plan->urgency.is_last || plan->now >= placer->holes_ms + LAZY_MS);

    if (plan->has_stale_metadata || (plan->has_ripe_metadata && placer->homes.due_ms <= plan->now))
        extents_merge(&plan->forced, &plan->old_metadata);
    if (fills_holes)
        force_holes(plan);
    ARRAY_EACH (piece, &placer->lanes.batch)
        if (piece->volume_sector != LANE_PADDING)
            extents_remove(&plan->forced, piece->volume_sector, piece->count);
    plan->is_partial |= plan_sectors(placer, &plan->forced, NULL);
    if (fills_holes && !plan->is_partial && placer->lanes.batch.count == 0)
        extents_clear(&placer->holes);
}

/*
 * The cleaner can free nothing until a new tree has replaced the old. That may show files whose
 * data the start has packed elsewhere, so on a full card those go first, and into the reserve.
 */
static void plan_inherited(struct plan *plan)
{
    struct placer *placer = plan->placer;

    if (!placer->homes.is_new || plan->is_sharing || !placer_is_short_of_space(placer))
        return;
    placer->lanes.may_borrow = true;
    ARRAY_EACH (pending, &plan->files)
        if (pending->is_misplaced && !file_of(plan, pending->id)->lane)
            stream_close(plan, pending, &placer->lanes.items[LANE_MIXED]);
    placer->lanes.may_borrow = false;
}

/* A flush needs data on the card, but not in the card view, which keeps its own pace. */
static void set_patience(const struct plan *plan)
{
    struct placer *placer = plan->placer;
    struct homes *homes = &placer->homes;

    homes->put_off_sectors += placer->lanes.batch_sectors;
    if (!plan->urgency.is_flush)
        return;
    if (rule_may_put_off(homes->put_off_sectors, placer->store->log.capacity_bytes))
        homes->patience_ms = plan->now + DUE_MS - min32(plan->longest_wait_ms, DUE_MS);
    else if (homes->is_put_off)
        homes->due_ms = 0;
}

static void plan_free(struct plan *plan)
{
    const struct fs_tree *tree = plan->placer->watch->tree;

    ARRAY_EACH (pending, &plan->files) {
        struct file *file = file_of(plan, pending->id);
        file->pending = 0;
        if (file->placed_sectors || file->shared_owner ||
            file->settled_bytes < fs_file_bytes(tree, fs_tree_node(tree, pending->id)))
            homes_put_behind(&plan->placer->homes, pending->id);
        extents_clear(&pending->overwrites);
    }
    ARRAY_FREE(&plan->files);
    extents_clear(&plan->forced);
    extents_clear(&plan->nameless);
    extents_clear(&plan->old_metadata);
}

bool plan_batch(struct placer *placer, struct urgency urgency)
{
    struct plan plan = {.placer = placer,
                        .urgency = urgency,
                        .now = store_now(placer->store),
                        .is_sharing = placer->sharing.is_on && placer->watch->tree};

    placer->lanes.is_starved = false;
    placer->lanes.is_sharing = plan.is_sharing;
    backlog_gather(&plan);
    plan_inherited(&plan);
    ARRAY_EACH (pending, &plan.files)
        rewrites_find(&plan, pending);
    shared_lane_plan(&plan);
    if (!plan.is_sharing)
        own_lanes_plan(&plan);
    plan_forced(&plan);
    set_patience(&plan);
    plan_free(&plan);
    return plan.is_partial || placer->lanes.is_starved;
}
