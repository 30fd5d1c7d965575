/* One round of housekeeping, and the last one. */
#include <errno.h>

#include "ftl/engine.h"

/* The cleaner may move one sector, unforced, for this many placed. */
#define CLEANING_RATIO 16U

#define SAVE_EVERY_MS 60000U

/* Rounds in a row that may find no space before the card counts as full. */
#define MAX_STARVED_ROUNDS 400U

/* The superblock must never promise that adopting the card loses nothing when it might. */
static int declare_content(struct ftl *ftl, bool is_published)
{
    struct superblock *superblock = &ftl->superblock;
    bool is_all_files =
        ftl->tree && !ftl->has_other_partitions && !ftl->view.lacks_room && !ftl->view.needs_blank;

    if (is_all_files ? !is_published : !superblock->is_all_files)
        return 0;
    if (is_all_files && superblock->is_all_files &&
        superblock->volume.serial == ftl->tree->geometry.serial &&
        superblock->volume.data_start == ftl->tree->geometry.data_start &&
        superblock->volume.cluster_end == ftl->tree->geometry.cluster_end)
        return 0;
    superblock->is_all_files = is_all_files;
    if (is_all_files)
        superblock->volume = ftl->tree->geometry;
    return checkpoint_set_state(ftl, superblock->state);
}

static int bring_view_up_to_date(struct ftl *ftl, bool is_last)
{
    bool lacked_room = ftl->view.lacks_room;
    int error = declare_content(ftl, false);

    if (!error)
        error = publish(ftl, is_last);
    if (!error && ftl->view.lacks_room && !lacked_room)
        report_notice(
            &ftl->options.report,
            "%s: no room to show every directory on the bare card; the volume has them all",
            ftl->card->name);
    return error ? error : declare_content(ftl, true);
}

static int clean(struct ftl *ftl, bool is_needed, bool *found)
{
    ftl->lanes.is_starved = false;
    *found = cleaner_plan(ftl, is_needed);
    if (!*found)
        return 0;
    int error = place_batch(ftl, NULL);
    if (!error && ftl->view.dirty.count > 0)
        error = bring_view_up_to_date(ftl, false);
    return error ? error : checkpoint_commit(ftl);
}

/* Gives back what is only reserved, or waits for a checkpoint or a publish to be freed. */
static int give_back(struct ftl *ftl)
{
    for (size_t i = 0; i < LANE_COUNT; i++) {
        struct lane *lane = &ftl->lanes.items[i];
        if (lane->file)
            files_close(ftl, lane->file);
        if (i != LANE_COLD)
            lane_release(&ftl->lanes, lane);
    }
    int error = bring_view_up_to_date(ftl, false);
    return error ? error : checkpoint_commit(ftl);
}

/* Finds space after `starved` rounds without any, by ever costlier means. */
static int relieve(struct ftl *ftl, uint32_t starved)
{
    bool found = false;
    int error = starved == 1 ? give_back(ftl) : clean(ftl, true, &found);

    if (error || starved == 1 || (found && starved < MAX_STARVED_ROUNDS))
        return error;
    if (ftl->view.is_crowded)
        return report_error(&ftl->options.report, -ENOSPC, "%s: no free space is left",
                            ftl->card->name);
    ftl->view.is_crowded = true;
    watch_restart(ftl);
    return give_back(ftl);
}

static struct urgency judge(struct ftl *ftl, bool is_pressed, bool is_last)
{
    const struct log *log = &ftl->store.log;
    /* A new tree replaces the one on the card at once, so its files must be whole by then. */
    struct urgency urgency = {.close_files = is_last || ftl->view.is_new, .is_last = is_last};

    store_lock(&ftl->store);
    /* A file's data must wait to learn its lane, so only an opaque volume is drained. */
    ftl->keeper.may_drain = ftl->options.nvram_shares_disk && !ftl->tree;
    if (is_last) {
        urgency.horizon = UINT64_MAX;
    } else if (ftl->store.durable.position < ftl->keeper.drain_to) {
        urgency.horizon = log->head.position;
    } else if (is_pressed || log->head.position - log->tail > log->capacity_bytes / 3 * 2) {
        urgency.horizon = log->head.position - min64(log->head.position, log->capacity_bytes / 3);
        urgency.may_carry = !is_pressed;
    } else if (keeper_would_drain(ftl, ftl->keeper.planned_bulk)) {
        urgency.horizon = log->head.position;
        urgency.is_early = true;
    }
    if (urgency.horizon >= log->head.position)
        ftl->keeper.planned_bulk = ftl->store.bulk_sectors;
    store_unlock(&ftl->store);
    return urgency;
}

/* A checkpoint persists what is staged, so a drain first places the bulk that came meanwhile. */
static bool drain_goes_on(struct ftl *ftl, uint64_t horizon)
{
    const struct log *log = &ftl->store.log;

    store_lock(&ftl->store);
    bool goes_on = ftl->store.durable.position < ftl->keeper.drain_to &&
                   log->head.position - min64(horizon, log->head.position) >=
                       sector_offset(log_max_sectors(log)) &&
                   log->head.position - log->tail < log->capacity_bytes / 2 && horizon > 0;
    store_unlock(&ftl->store);
    return goes_on;
}

/* Freeing takes a publish or a checkpoint, so it must begin before the next files need room. */
static bool space_is_short(const struct ftl *ftl)
{
    uint64_t wanted = 4 * (uint64_t)ftl->allocator.unit_sectors;

    for (const struct lane *lane = &ftl->lanes.items[LANE_FIRST_FILE];
         lane < ftl->lanes.items + LANE_COUNT; lane++)
        if (lane->file)
            wanted += classes_expected_bytes(&ftl->classes, lane->owner - OWNER_FIRST_CLASS) /
                      SECTOR_BYTES;
    return (uint64_t)allocate_spare(&ftl->allocator) * ftl->space.segment_sectors < wanted;
}

static bool wants_checkpoint(struct ftl *ftl, uint64_t horizon, uint64_t now)
{
    struct store *store = &ftl->store;

    store_lock(store);
    bool wanted = store->log.tail < min64(horizon, store->log.head.position) ||
                  (store->unsaved.count > 0 && now >= ftl->journal.saved_ms + SAVE_EVERY_MS) ||
                  (store->retired.keys >= ftl->space.segment_sectors && space_is_short(ftl));
    store_unlock(store);
    return wanted || (ftl->tree && ftl->tree->history.needs_saving);
}

/* Once the NVRAM cannot be persisted, no checkpoint can succeed until the stage is empty. */
static int rescue_stage(struct ftl *ftl)
{
    for (;;) {
        struct extents staged = {0};
        store_lock(&ftl->store);
        if (ftl->store.persist_error)
            extents_merge(&staged, &ftl->store.stage);
        store_unlock(&ftl->store);
        ftl->lanes.is_starved = false;
        if (staged.count > 0)
            plan_sectors(ftl, &staged, false);
        extents_clear(&staged);
        if (ftl->lanes.batch.count == 0)
            return 0;
        int error = place_batch(ftl, NULL);
        if (error || ftl->lanes.is_starved)
            return error;
    }
}

/* Places one batch and makes it count. `*placed` is its size. */
static int step(struct ftl *ftl, bool is_pressed, bool is_last, bool *is_partial, uint32_t *placed)
{
    int error = rescue_stage(ftl);

    if (!error)
        error = publish_resume(ftl);
    if (!error)
        error = watch_follow(ftl, is_last);
    if (error)
        return error;
    files_update(ftl);
    struct urgency urgency = judge(ftl, is_pressed, is_last);
    ftl->lanes.is_starved = false;
    *is_partial = plan_batch(ftl, urgency);
    *placed = ftl->lanes.batch_sectors;
    error = place_batch(ftl, NULL);
    uint64_t now = store_now(&ftl->store);
    bool frees_space =
        space_is_short(ftl) &&
        ftl->view.released.keys * ftl->view.geometry.cluster_sectors >= ftl->space.segment_sectors;
    if (!error && (ftl->view.due_ms <= now || frees_space) && !(ftl->view.is_new && *is_partial))
        error = bring_view_up_to_date(ftl, false);
    if (!error)
        error = declare_content(ftl, !ftl->view.is_new && ftl->view.due_ms == VIEW_NEVER);
    if (drain_goes_on(ftl, urgency.horizon))
        *is_partial = true;
    else if (!error && wants_checkpoint(ftl, urgency.is_early ? 0 : urgency.horizon, now))
        error = checkpoint_commit(ftl);
    return error;
}

static int run(struct ftl *ftl, bool is_pressed, bool is_last)
{
    uint32_t starved = 0;
    bool is_partial = true;
    bool has_placed = false;
    int error = 0;

    while (is_partial && !error) {
        uint32_t placed = 0;
        error = step(ftl, is_pressed, is_last, &is_partial, &placed);
        has_placed |= placed > 0;
        ftl->cleaning_credit =
            min32(ftl->cleaning_credit + placed / CLEANING_RATIO, 4 * ftl->space.segment_sectors);
        if (placed > 0)
            starved = 0;
        if (!error && ftl->lanes.is_starved)
            error = relieve(ftl, ++starved);
    }
    if (!error && has_placed && !is_last)
        error = clean(ftl, false, &has_placed);
    return error;
}

int housekeeping_round(struct ftl *ftl, bool is_pressed)
{
    return run(ftl, is_pressed, false);
}

int housekeeping_finish(struct ftl *ftl)
{
    int error = run(ftl, false, true);
    bool found = true;

    /* Sectors that a late change to the tree gave to a file are only now known to lie wrong. */
    for (int again = 0;
         again < 3 && !error && (ftl->view.behind.count > 0 || ftl->store.stage.count > 0); again++)
        error = run(ftl, false, true);
    if (!error)
        error = give_back(ftl);
    for (int again = 0; again < 16 && !error && ftl->view.lacks_room && found; again++)
        error = clean(ftl, true, &found);
    /* The marks must cover the journal, which writing them can move. */
    for (uint64_t salt = ~ftl->journal.frames.salt, tries = 0;
         !error && salt != ftl->journal.frames.salt && tries < 8; tries++) {
        salt = ftl->journal.frames.salt;
        error = bring_view_up_to_date(ftl, true);
    }
    if (!error && ftl->store.stage.count > 0)
        error = report_error(&ftl->options.report, -EIO,
                             "%s: some writes are only in the NVRAM; keep it", ftl->card->name);
    if (!error)
        error = checkpoint_set_state(ftl, SUPERBLOCK_CLEAN);
    if (!error)
        log_release(&ftl->store.log);
    return error;
}
