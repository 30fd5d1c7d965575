#include "ftl/start/start.h"

#include <inttypes.h>

#include "ftl/place/writer.h"
#include "ftl/start/adopt.h"
#include "ftl/start/narrow.h"
#include "ftl/start/recover.h"
#include "ftl/start/sizing.h"
#include "ftl/start/touched.h"
#include "ftl/start/verdict.h"
#include "ftl/store/card_flush.h"
#include "ftl/view/publish.h"

struct start {
    struct engine *engine;
    struct evidence evidence;
    struct verdict verdict;
    struct fs_tree *card_tree;
    struct edits edits;   /* that make a new volume */
    struct merge *merge;  /* null unless the verdict merges, and until it has been placed */
    bool narrows;         /* the card gets a smaller table */
    bool shows_bare_card; /* read-only, in place of a volume */
};

static bool makes_new_volume(const struct start *start)
{
    return start->verdict.course == COURSE_FORMAT || start->verdict.course == COURSE_ADOPT;
}

static bool stopped_cleanly(const struct start *start)
{
    return start->verdict.keeps_layout &&
           start->evidence.probe.superblock.state == SUPERBLOCK_CLEAN;
}

static void forget_log(struct engine *engine)
{
    watch_forget(&engine->watch, false);
    store_forget(&engine->store, false);
    placer_forget_files(&engine->placer);
}

static void forget_volume(struct engine *engine)
{
    watch_forget(&engine->watch, true);
    store_forget(&engine->store, true);
    placer_forget_files(&engine->placer);
    extents_clear(&engine->checkpoint.frames.area);
    extents_clear(&engine->view.pages.hashes);
    receipts_free(&engine->view.receipts);
}

/* Erase units are the device's, so a new layout counts from the one in which the card begins. */
static int align_to_device(struct engine *engine)
{
    uint32_t lead;
    int error = sizing_lead(engine->window.named, &engine->options, &lead);
    uint64_t sectors = (uint64_t)layout_card_sectors(engine->window.named) + lead;

    engine_move(engine, (struct window_place){-(int64_t)lead,
                                              (uint32_t)min64(sectors, LAYOUT_MAX_SECTORS)});
    return error;
}

static void lay_out(struct start *start)
{
    start->narrows = narrow_lay_out(start->engine, start->card_tree);
    if (start->narrows)
        start->verdict.keeps_log = false;
    else
        engine_lay_out(start->engine, start->card_tree);
}

static int prepare_format(struct start *start)
{
    struct engine *engine = start->engine;
    struct superblock *superblock = &engine->checkpoint.superblock;

    if (!start->verdict.keeps_layout) {
        int error = sizing_format(&superblock->layout, &engine->store.card,
                                  window_lead(&engine->window), &engine->options);
        if (error)
            return error;
        superblock->owner = (struct log_owner){.card_id = checkpoint_random(&engine->checkpoint)};
        superblock->layout.serial = (uint32_t)checkpoint_random(&engine->checkpoint);
    }
    engine_lay_out(engine, NULL);
    engine->view.needs_blank = engine->view.is_formatted = true;
    return 0;
}

static int prepare_adoption(struct start *start)
{
    struct engine *engine = start->engine;
    struct checkpoint *checkpoint = &engine->checkpoint;
    struct layout *layout = &checkpoint->superblock.layout;
    struct fs_geometry found = start->evidence.probe.geometry;
    bool is_ours = start->verdict.keeps_layout;

    if (!is_ours) {
        uint32_t lead = window_lead(&engine->window);
        fs_geometry_shift(&found, lead);
        int error = sizing_adopt(layout, &engine->store.card, lead, &found, &engine->options);
        if (error)
            return error;
        checkpoint->superblock.owner = (struct log_owner){.card_id = checkpoint_random(checkpoint)};
    }
    /* The first superblock may lie in the first of two FATs, once the last one is complete. */
    if (is_ours && layout->superblocks[0] + layout->page_sectors > found.fat_start)
        found.active_fat = found.fat_count - 1;
    checkpoint->second_is_in_use = layout->superblocks[1] + layout->page_sectors > found.fat_start;
    int error = adopt_plan(engine, found, is_ours, start->merge, &start->edits, &start->card_tree);
    if (!error)
        lay_out(start);
    if (start->merge && start->merge->outcome.has_failed)
        start->verdict.saves_nvram = start->evidence.nvram_state == LOG_IN_USE;
    return error;
}

static enum ftl_recovery name_recovery(const struct start *start)
{
    switch (start->verdict.course) {
    case COURSE_FORMAT:
        return FTL_RECOVERY_FORMATTED;
    case COURSE_ADOPT:
        return FTL_RECOVERY_ADOPTED;
    case COURSE_SALVAGE:
        return FTL_RECOVERY_SALVAGED;
    default:
        return stopped_cleanly(start) ? FTL_RECOVERY_NONE : FTL_RECOVERY_REPLAYED;
    }
}

/* A new volume inherits what is known of the data that stays where it is. */
static void forget_outdated_health(struct start *start)
{
    struct engine *engine = start->engine;
    const struct evidence *evidence = &start->evidence;
    const struct fs_tree *tree = start->card_tree;

    if (start->verdict.course == COURSE_FORMAT || evidence->journal_is_damaged ||
        (evidence->was_edited && (!tree || tree->trouble))) {
        health_keep_hashes(&engine->store.health, &(struct extents){0});
        health_forget_damage(&engine->store.health, 0, EXTENTS_END);
    } else if (evidence->was_edited) {
        touched_forget(&engine->store.health, &engine->view.receipts, tree);
    }
}

static int open_merge(struct start *start)
{
    bool view_is_damaged = start->evidence.view_is_damaged;

    start->merge = memory_zeroed(1, sizeof *start->merge);
    int error = merge_open(start->merge, start->engine, start->card_tree, view_is_damaged);
    /* What a mending of the bare card cuts off, the old volume still has. */
    if (view_is_damaged || !stopped_cleanly(start))
        start->engine->checkpoint.superblock.state = SUPERBLOCK_FORMING;
    return error;
}

/* Works the verdict out in memory. It may still refuse. */
static int prepare(struct start *start)
{
    struct engine *engine = start->engine;
    struct superblock *superblock = &engine->checkpoint.superblock;
    enum course course = start->verdict.course;

    if (course == COURSE_SALVAGE && !start->verdict.keeps_log &&
        start->evidence.replay != REPLAY_RESTORED)
        forget_log(engine);
    if (!makes_new_volume(start))
        lay_out(start);
    else
        forget_outdated_health(start);
    int error = start->verdict.merges ? open_merge(start) : 0;
    fs_tree_close(start->card_tree);
    start->card_tree = NULL;
    if (!makes_new_volume(start))
        return 0;
    forget_volume(engine);
    health_forget_twins(&engine->store.health);
    if (!error && !start->verdict.keeps_layout)
        error = align_to_device(engine);
    if (!error)
        error = course == COURSE_FORMAT ? prepare_format(start) : prepare_adoption(start);
    superblock->is_all_files = course == COURSE_ADOPT;
    superblock->state = SUPERBLOCK_FORMING;
    return error;
}

static uint32_t most_staged_sectors(const struct engine *engine)
{
    return sizing_stage(engine->placer.layout, engine->store.log.capacity_bytes);
}

/* A restored stage is in a log that will not be kept; a replayed one may be too large to save. */
static bool must_empty_stage(const struct start *start)
{
    const struct engine *engine = start->engine;

    return start->evidence.replay == REPLAY_RESTORED || start->narrows ||
           (engine->options.flush_to_card &&
            engine->store.stage.keys > most_staged_sectors(engine));
}

/* Gives the log a new chain, so that no record of an earlier run can follow on from it. */
static void begin_log(struct start *start)
{
    struct engine *engine = start->engine;
    struct store *store = &engine->store;
    uint32_t unit_sectors = engine->checkpoint.superblock.layout.unit_sectors;

    if (start->verdict.keeps_log) {
        log_make_dirty(&store->log, max64(log_get_mark(&store->log).position, store->log.tail),
                       store->log.head.position);
    } else {
        struct log_owner next = engine->checkpoint.superblock.owner;
        next.session++;
        log_init(&store->log, engine->nvram, next, &store->mends);
    }
    store->log.head.link = (uint32_t)checkpoint_random(&engine->checkpoint);
    /* Bulk data for a shared disk is on its way before its flush comes. */
    uint32_t worthwhile = engine->options.nvram_shares_disk ? 2 * LOG_MAX_SECTORS : unit_sectors;
    store->wake_bytes = (uint32_t)min64(store->log.capacity_bytes / 8,
                                        sector_offset(min32(worthwhile, unit_sectors)));
    store_end_loading(store);
    if (engine->options.flush_to_card)
        card_flush_begin(store, most_staged_sectors(engine));
    watch_begin(&engine->watch);
}

/* Until the card is running again, it keeps its old session, and a cut leaves the NVRAM unused. */
static int begin_session(struct engine *engine)
{
    struct superblock *superblock = &engine->checkpoint.superblock;
    struct log_owner next = superblock->owner;

    next.session++;
    int error = log_claim(&engine->store.log, next);
    if (!error)
        superblock->owner = next;
    superblock->state = SUPERBLOCK_RUNNING;
    return error;
}

static int form(struct start *start)
{
    struct engine *engine = start->engine;
    int error = writer_place_edits(&engine->placer, &start->edits);

    if (!error)
        error = watch_follow(&engine->watch, true);
    if (error)
        return error;
    engine_update_files(engine);
    error = publish(&engine->view, false);
    /* It confirms the receipts, so that a PC's deletions count even if a cut comes at once. */
    if (!error && engine->view.receipts.has_news)
        error = checkpoint_commit(&engine->checkpoint);
    if (!error)
        error = begin_session(engine);
    engine->checkpoint.weaker_superblock = 1;
    return error ? error : checkpoint_set_state(&engine->checkpoint, SUPERBLOCK_RUNNING);
}

static int resume(struct start *start)
{
    struct engine *engine = start->engine;
    const struct ftl_options *options = &engine->options;
    bool mends =
        options->purpose == FTL_SALVAGE || (!stopped_cleanly(start) && !options->recover_exact);
    int error = watch_follow(&engine->watch, true);

    if (!error && mends)
        error = recover_mend(&engine->watch, &engine->placer,
                             &engine->checkpoint.payload.start.repairs);
    /*
     * The bare card is empty for a moment, so no cut may lead to adopting it. The stage is on the
     * card by now: that is as good as a clean stop, or as the first half of a merge.
     */
    if (!error && start->narrows) {
        struct superblock *superblock = &engine->checkpoint.superblock;
        superblock->state = superblock->is_all_files ? SUPERBLOCK_FORMING : SUPERBLOCK_CLEAN;
        return form(start);
    }
    if (!error && !start->verdict.keeps_log)
        error = begin_session(engine);
    if (!error && start->evidence.damaged_pages > 0)
        report_notice(&options->report, "%s: rebuilding %" PRIu32 " damaged pages of its metadata",
                      start->evidence.card_name, start->evidence.damaged_pages);
    if (!error)
        engine_update_files(engine);
    return error ? error : checkpoint_commit(&engine->checkpoint);
}

static void close_merge(struct start *start)
{
    if (start->merge)
        merge_close(start->merge);
    free(start->merge);
    start->merge = NULL;
}

static int begin_writing(struct start *start)
{
    struct engine *engine = start->engine;
    struct card *card = &engine->store.card;
    /* A killed server's last writes may be visible and not yet durable; ours will build on them. */
    int error = card->ops->flush(card, "inherited writes");

    engine->checkpoint.payload.start = (struct start_record){.recovery = name_recovery(start)};
    engine->checkpoint.superblock.stage_id = engine->options.stage_id;
    if (!error && (engine->options.purpose == FTL_FORMAT || engine->options.purpose == FTL_ERASE))
        error = card_check_room(engine->window.named, &engine->options.report);
    /* The older one leads to a journal that would take the pages below for a PC's changes. */
    if (!error && start->evidence.probe.has_older_superblock &&
        start->verdict.course == COURSE_RESUME &&
        start->evidence.probe.superblock.state == SUPERBLOCK_RUNNING)
        error = checkpoint_repeat_superblock(&engine->checkpoint);
    if (!error)
        error = pages_write_inherited(&engine->view.pages);
    if (!error && start->merge)
        error = merge_place(start->merge, &engine->placer);
    close_merge(start);
    if (!error && must_empty_stage(start))
        error = recover_empty_stage(&engine->placer);
    if (!error)
        begin_log(start);
    if (!error)
        error = makes_new_volume(start) ? form(start) : resume(start);
    if (!error && start->evidence.replay == REPLAY_RESTORED && engine->options.former_nvram)
        log_release(&(struct log){.nvram = engine->options.former_nvram});
    engine->watch.may_discard_zeros = true;
    engine->watch.may_reclaim = !engine->options.reclaim_only_on_trim;
    return error;
}

/* An inspection is no start, so it keeps the record of the last one. */
static int begin_reading(struct engine *engine)
{
    watch_begin(&engine->watch);
    int error = watch_follow(&engine->watch, true);
    if (!error)
        engine_update_files(engine);
    return error;
}

/* A plain card that cannot be adopted can still be read: every sector is where it is. */
static void show_bare_card(struct start *start)
{
    struct engine *engine = start->engine;
    struct store *store = &engine->store;

    forget_volume(engine);
    engine_move(engine, (struct window_place){0, layout_card_sectors(engine->window.named)});
    engine_lay_out_bare(engine);
    report_notice(&engine->options.report, "%s: serving it as it is", store->card.name);
    start->shows_bare_card = true;
}

static int act(struct start *start)
{
    struct engine *engine = start->engine;
    const struct ftl_options *options = &engine->options;
    const struct verdict *verdict = &start->verdict;

    if (verdict->course == COURSE_REFUSE)
        return report_error(&options->report, verdict->error, "%s", verdict->message);
    if (verdict->message[0])
        report_notice(&options->report, "%s", verdict->message);
    int error = prepare(start);
    if (error || options->purpose == FTL_INSPECT)
        return error;
    window_admit(&engine->window, &engine->checkpoint.superblock.layout);
    /* Later the server may have left its directory and its privileges. */
    return verdict->saves_nvram ? engine->nvram->ops->set_aside(engine->nvram) : 0;
}

static void emit_as_notice(void *report, enum report_level level, const char *message)
{
    (void)level;
    report_notice(report, "%s", message);
}

/* Read-only, what keeps a plain card from being adopted is only worth a notice. */
static void act_on_plain_card(struct start *start)
{
    struct ftl_options *options = &start->engine->options;
    struct report report = options->report;

    options->report = (struct report){.emit = emit_as_notice, .context = &report};
    int error = act(start);
    options->report = report;
    if (error)
        show_bare_card(start);
}

static bool has_every_write(const struct start *start)
{
    return start->verdict.course == COURSE_RESUME &&
           (stopped_cleanly(start) || start->verdict.keeps_log);
}

int start_plan(struct start **planned, struct engine *engine, struct start_findings *findings)
{
    struct start *start = memory_zeroed(1, sizeof *start);
    int error = evidence_gather(&start->evidence, engine, &start->card_tree);

    start->engine = engine;
    if (!error)
        start->verdict = verdict_reach(&start->evidence, &engine->options);
    if (!error && engine->options.read_only && start->evidence.probe.kind == PROBE_PLAIN)
        act_on_plain_card(start);
    else if (!error)
        error = act(start);
    *findings = (struct start_findings){stopped_cleanly(start), start->evidence.damaged_pages,
                                        start->evidence.needs_no_log, has_every_write(start),
                                        start->evidence.was_edited};
    if (error)
        start_free(start);
    *planned = error ? NULL : start;
    return error;
}

int start_finish(struct start *start)
{
    if (start->shows_bare_card)
        return 0;
    return start->engine->options.purpose == FTL_INSPECT ? begin_reading(start->engine)
                                                         : begin_writing(start);
}

void start_free(struct start *start)
{
    if (!start)
        return;
    fs_tree_close(start->card_tree);
    edits_free(&start->edits);
    close_merge(start);
    free(start);
}
