#include "ftl/place/backlog.h"

#include "ftl/place/stale.h"
#include "ftl/store/move.h"
#include "ftl/store/write.h"

/* What one sorting may carry: little enough that the log still frees most of what it passes. */
#define CARRY_SHARE 8U

/* Metadata this old goes with any that must, which saves a page and a turn for each sector. */
#define COMPANY_MS (LAZY_MS / 10)

/* Metadata this old goes with a publish, which interrupts the recording anyway. */
#define RIPE_MS (LAZY_MS / 5 * 4)

struct sorting {
    struct plan *plan;
    struct extents waited;       /* the placer's `waiting`, as the sorting before left it */
    struct extents old_nameless; /* data in no file that is in the log's way */
    bool is_grace_over;          /* for some of it */
    uint64_t carry_bytes;        /* left to spend */
    uint32_t growing_id;         /* the last file met with new data, */
    uint32_t growing_next;       /* and the volume sector that would continue it */
};

/* A stretch of the stage: its newest record, and the oldest that it depends on. */
struct staged {
    struct extent extent;
    struct log_record record;
    struct log_record root;
    bool needs_card;
};

struct pending *pending_of(struct plan *plan, uint32_t id)
{
    struct file *file = file_of(plan, id);

    if (!file->pending) {
        ARRAY_PUSH(&plan->files, (struct pending){.id = id, .first_position = UINT64_MAX});
        file->pending = (uint32_t)plan->files.count;
    }
    return &plan->files.items[file->pending - 1];
}

uint32_t backlog_age_ms(const struct plan *plan, uint32_t time_ms)
{
    uint32_t age = (uint32_t)plan->now - time_ms;

    /* A record can be a moment newer than the plan; one from before a restart has any time. */
    return age > UINT32_MAX - DUE_MS ? 0 : age;
}

static bool is_stale(const struct plan *plan, const struct staged *staged)
{
    return backlog_age_ms(plan, staged->root.time_ms) >= LAZY_MS;
}

static bool is_in_the_way(const struct plan *plan, const struct staged *staged)
{
    return staged->root.position < plan->urgency.horizon;
}

static bool is_past_grace(const struct plan *plan, const struct staged *staged)
{
    return staged->root.position + plan->urgency.grace_bytes < plan->urgency.horizon;
}

/*
 * How many of these sectors lead up to the last that is due. Each keeps the time of its first write
 * from sorting to sorting, or a file that is rewritten every few seconds would never have its turn.
 */
static uint32_t count_due(struct sorting *sorting, uint32_t sector, uint32_t count,
                          uint32_t time_ms)
{
    uint32_t due = 0;
    struct extent run;

    for (uint32_t at = sector; at < sector + count; at += run.count) {
        bool has_waited = extents_at(&sorting->waited, at, sector + count, &run);
        uint32_t first_ms = has_waited ? extent_tag(run.value) : time_ms;
        extents_set(&sorting->plan->placer->waiting, at, run.count, extent_tagged(first_ms, at));
        uint32_t age_ms = backlog_age_ms(sorting->plan, first_ms);
        sorting->plan->longest_wait_ms = max32(sorting->plan->longest_wait_ms, age_ms);
        if (age_ms >= DUE_MS)
            due = extent_end(run) - sector;
    }
    return due;
}

static void add_new_data(struct sorting *sorting, const struct staged *staged, uint32_t sector,
                         struct fs_span span)
{
    struct plan *plan = sorting->plan;
    const struct log_record *record = &staged->record;
    struct pending *pending = pending_of(plan, span.node->id);
    struct file *file = file_of(plan, span.node->id);
    uint32_t end = span.node_sector + span.count;
    uint32_t listed_end = min32(end, (uint32_t)divide_up(span.node->size_bytes, SECTOR_BYTES));
    uint32_t due = count_due(sorting, sector, span.count, record->time_ms);

    pending->sectors += span.count;
    pending->end = max32(pending->end, end);
    if (span.node_sector < listed_end) {
        pending->listed_sectors += listed_end - span.node_sector;
        pending->listed_end = max32(pending->listed_end, listed_end);
    }
    if (due > 0)
        pending->due_end = max32(pending->due_end, span.node_sector + due);
    if (is_in_the_way(plan, staged) || is_stale(plan, staged))
        pending->forced_end = max32(pending->forced_end, end);
    if (record->position < pending->first_position) {
        pending->first_position = record->position;
        pending->first_interval = record->interval;
    }
    pending->last_interval = max32(pending->last_interval, record->interval);
    if (record->position >= file->last_position) {
        file->last_position = record->position;
        file->written_ms = max64(
            file->written_ms, plan->now - min64(backlog_age_ms(plan, record->time_ms), plan->now));
    }
}

/* Deltas against the card merge into one, and the volume's own metadata is small and changes on. */
static bool carry(struct sorting *sorting, const struct staged *staged, uint32_t sector,
                  struct fs_span span)
{
    struct placer *placer = sorting->plan->placer;
    bool is_metadata = placer->watch->tree && fs_tree_is_metadata(placer->watch->tree, sector);

    if (!sorting->plan->urgency.may_carry || sorting->carry_bytes == 0 ||
        !(staged->needs_card || is_metadata))
        return false;
    uint64_t source = staged->extent.value + (sector - staged->extent.start);
    uint32_t spent = store_carry(placer->store, (struct extent){sector, span.count, source});
    sorting->carry_bytes -= min64(sorting->carry_bytes, spent);
    return spent > 0;
}

/* Sectors that are no file's new data: overwrites, metadata, and data in no file. */
static void add_other(struct sorting *sorting, const struct staged *staged, uint32_t sector,
                      struct fs_span span)
{
    struct plan *plan = sorting->plan;
    bool is_file = fs_is_file(span.node);
    /* What differs little from the card's version is an overwrite, unless the file may be new. */
    bool is_late_append =
        is_file && (!staged->needs_card || file_of(plan, span.node->id)->has_moved) &&
        rule_may_lack(file_of(plan, span.node->id), span.node_sector + span.count - 1, plan->now) &&
        count_due(sorting, sector, span.count, staged->root.time_ms) > 0;
    /* A delta that is new must not go sooner than the whole block would have. */
    bool may_stay =
        staged->record.position >= plan->urgency.horizon && !is_past_grace(plan, staged);

    if (is_late_append || is_stale(plan, staged) ||
        (is_in_the_way(plan, staged) && !carry(sorting, staged, sector, span) && !may_stay))
        extents_add(&plan->forced, sector, span.count);
    if (plan->placer->watch->tree && fs_tree_is_metadata(plan->placer->watch->tree, sector) &&
        backlog_age_ms(plan, staged->root.time_ms) >= COMPANY_MS) {
        extents_add(&plan->old_metadata, sector, span.count);
        plan->has_ripe_metadata |= backlog_age_ms(plan, staged->root.time_ms) >= RIPE_MS;
        plan->has_stale_metadata |= is_stale(plan, staged);
    }
    if (is_file)
        extents_set(&pending_of(plan, span.node->id)->overwrites, span.node_sector, span.count,
                    extent_tagged(staged->root.time_ms, span.node_sector));
}

/* Without fsync, a file grows for half a minute before its chain says so. It is not idle. */
static void note_growth(struct sorting *sorting, const struct staged *staged, uint32_t sector,
                        uint32_t count)
{
    struct plan *plan = sorting->plan;

    if (sector != sorting->growing_next) {
        const struct lane *lane = lanes_continued(&plan->placer->lanes, sector);
        sorting->growing_id = lane ? lane->file : 0;
    }
    sorting->growing_next = sector + count;
    if (sorting->growing_id && backlog_age_ms(plan, staged->record.time_ms) < FILE_DATA_LAG_MS)
        file_of(plan, sorting->growing_id)->written_ms = plan->now;
}

/*
 * Data in no file is most often an append whose chain is about to follow. Placed now it would miss
 * its lane, so it has some grace. Once that is over for any of it, all that is in the way goes.
 */
static void add_nameless(struct sorting *sorting, const struct staged *staged, uint32_t sector,
                         uint32_t count)
{
    struct plan *plan = sorting->plan;

    extents_add(&plan->nameless, sector, count);
    if (is_in_the_way(plan, staged))
        extents_add(&sorting->old_nameless, sector, count);
    sorting->is_grace_over |= is_past_grace(plan, staged);
}

/* Sorts sectors of one owner from `sector`, and returns how many. */
static uint32_t sort_span(struct sorting *sorting, const struct staged *staged, uint32_t sector)
{
    struct plan *plan = sorting->plan;
    uint32_t end = extent_end(staged->extent);
    struct fs_span span = plan->placer->watch->tree
                              ? fs_tree_span(plan->placer->watch->tree, sector, end)
                              : (struct fs_span){.count = end - sector};
    bool is_file = fs_is_file(span.node);
    uint32_t settled = is_file ? file_settled_sectors(file_of(plan, span.node->id)) : 0;

    if (is_file && span.node_sector >= settled) {
        add_new_data(sorting, staged, sector, span);
        sorting->growing_id = span.node->id;
        sorting->growing_next = sector + span.count;
        return span.count;
    }
    if (is_file)
        span.count = min32(span.count, settled - span.node_sector);
    if (!span.node && plan->placer->watch->tree) {
        note_growth(sorting, staged, sector, span.count);
        if (!fs_tree_is_metadata(plan->placer->watch->tree, sector) && !staged->needs_card &&
            !is_stale(plan, staged)) {
            add_nameless(sorting, staged, sector, span.count);
            return span.count;
        }
    }
    add_other(sorting, staged, sector, span);
    return span.count;
}

static void sort_extent(struct sorting *sorting, struct extent extent)
{
    const struct log *log = &sorting->plan->placer->store->log;
    struct stage_chain chain = stage_follow(log, extent.value);
    struct staged staged = {extent, log_get(log, stage_position(extent.value)),
                            log_get(log, chain.root), chain.needs_card};

    for (uint32_t sector = extent.start; sector < extent_end(extent);)
        sector += sort_span(sorting, &staged, sector);
}

/*
 * Past the size in its entry, a file's append may be only partly here: requests overtake each
 * other, and one of them writes the last page again. Placed now, the late ones would be overwrites
 * and split the file. So that data is left out, unless it or the page before it cannot wait.
 */
static void leave_unlisted(const struct plan *plan, struct pending *pending)
{
    uint32_t urgent_end = max32(pending->forced_end, pending->due_end);

    if (pending->listed_sectors == 0 ||
        (urgent_end > 0 &&
         urgent_end + 2 * plan->placer->allocator.page_sectors > pending->listed_end))
        return;
    pending->sectors = pending->listed_sectors;
    pending->end = pending->listed_end;
}

/*
 * Data that reached the card before its file's size did may lie anywhere, and is due at once. In
 * the shared lane it can wait for staged data before it, which is older and so is due in time.
 */
static void add_misplaced(struct plan *plan, struct pending *pending)
{
    struct placer *placer = plan->placer;
    const struct fs_node *node = fs_tree_node(placer->watch->tree, pending->id);
    uint32_t at = file_settled_sectors(file_of(plan, pending->id));
    uint32_t size = (uint32_t)(fs_file_bytes(placer->watch->tree, node) / SECTOR_BYTES);
    bool follows_stage = false;
    struct extent run;

    if (at + pending->sectors == pending->end && pending->end >= size)
        return;
    for (; at < size && fs_tree_locate(placer->watch->tree, node, at, &run); at += run.count) {
        run.count = min32(run.count, size - at);
        struct stretch stretch = stale_locate(placer, file_of(plan, pending->id), at, run);
        run.count = stretch.count;
        follows_stage |= plan->is_sharing && stretch.is_staged &&
                         at == file_settled_sectors(file_of(plan, pending->id));
        if (!stretch.is_mapped)
            continue;
        pending->is_misplaced = true;
        pending->sectors += run.count;
        pending->end = max32(pending->end, at + run.count);
        if (follows_stage)
            continue;
        plan->longest_wait_ms = DUE_MS;
        pending->due_end = max32(pending->due_end, at + run.count);
    }
}

void backlog_gather(struct plan *plan)
{
    struct placer *placer = plan->placer;
    struct sorting sorting = {plan, extents_take(&placer->waiting),
                              .carry_bytes = placer->store->log.capacity_bytes / CARRY_SHARE};
    struct extents stage = {0};

    store_copy_stage(placer->store, &stage);
    EXTENTS_ALL (staged, &stage)
        sort_extent(&sorting, staged);
    extents_clear(&stage);
    extents_clear(&sorting.waited);
    if (sorting.is_grace_over) {
        extents_merge(&plan->forced, &sorting.old_nameless);
        plan->nameless_sectors = sorting.old_nameless.keys;
    }
    extents_clear(&sorting.old_nameless);
    for (size_t i = LANE_FIRST_FILE; i < LANE_COUNT; i++)
        if (placer->lanes.items[i].file)
            pending_of(plan, placer->lanes.items[i].file);
    ARRAY_EACH (id, &placer->homes.behind) {
        const struct fs_node *node = fs_tree_node(placer->watch->tree, *id);
        file_of(plan, *id)->is_behind = false;
        if (node && node->kind == FS_NODE_FILE)
            pending_of(plan, *id);
    }
    placer->homes.behind.count = 0;
    ARRAY_EACH (pending, &plan->files) {
        leave_unlisted(plan, pending);
        add_misplaced(plan, pending);
    }
}
