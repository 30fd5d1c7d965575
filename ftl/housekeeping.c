#include "ftl/housekeeping.h"

#include "ftl/omissions.h"
#include "ftl/place/cleaner.h"
#include "ftl/place/plan.h"
#include "ftl/place/plan_sectors.h"
#include "ftl/place/renewal.h"
#include "ftl/place/retire.h"
#include "ftl/place/writer.h"
#include "ftl/publishing.h"
#include "ftl/relief.h"
#include "ftl/saving.h"
#include "ftl/store/move.h"
#include "ftl/view/directories.h"
#include "ftl/view/publish.h"

#define SAVE_EVERY_MS 60000U
#define SAVE_FAULTS_MS 5000U
#define SEEK_TWINLESS_MS 300000U
#define RETRY_TWINS_MS 5000U
#define SAVE_RECEIPTS_MS 1000U

/* However often clients flush, placement looks at the stage only this often for their sake. */
#define PLAN_EVERY_MS 200U

/* One pass over the steps below: it places one batch, and makes it count. */
struct pass {
    struct engine *engine;
    bool is_pressed;
    bool is_last;
    struct urgency urgency;
    enum saving saving; /* with flush=card */
    bool may_checkpoint;
    bool has_new_twins; /* which are of no use until a checkpoint has them */
    bool is_quick;      /* it does nothing but answer a small flush */
    uint32_t placed_sectors;
    uint64_t now_ms; /* before placing, and then after */
    bool is_partial; /* another must follow */
};

static int avoid_bad_places(struct pass *pass)
{
    retire_failed(&pass->engine->placer);
    mends_forget_whole(&pass->engine->store.mends);
    return 0;
}

/*
 * Once the NVRAM cannot be persisted, no checkpoint can succeed until the stage is empty. Nor can
 * one that must carry a damaged record, but writers may keep that stage from ever being empty.
 */
static int rescue_stage(struct pass *pass)
{
    struct placer *placer = &pass->engine->placer;

    for (bool is_damaged = card_flush_level(placer->store).is_damaged;
         is_damaged || store_level(placer->store).is_failed; is_damaged = false) {
        struct extents staged = {0};
        store_copy_stage(placer->store, &staged);
        placer->lanes.is_starved = false;
        plan_sectors(placer, &staged, NULL);
        extents_clear(&staged);
        if (placer->lanes.batch.count == 0)
            break;
        int error = writer_place_batch(placer);
        if (error || placer->lanes.is_starved)
            return error;
    }
    return 0;
}

static int finish_interrupted_publish(struct pass *pass)
{
    return publishing_resume(pass->engine);
}

static int follow_filesystem(struct pass *pass)
{
    struct engine *engine = pass->engine;

    engine_renew_view(engine);
    int error = watch_follow(&engine->watch, pass->is_last);
    if (error)
        return error;
    engine_update_files(engine);
    directories_house_early(&engine->view);
    return 0;
}

/* The recording always wins. The checkpoint that a lack of space brings forward frees the pins. */
static int unpin_if_short(struct pass *pass)
{
    if (placer_is_short_of_space(&pass->engine->placer))
        store_loosen_pins(&pass->engine->store);
    return 0;
}

/* Twins that gave way come back soon after there is room. */
static bool search_for_twins_is_due(const struct engine *engine, uint64_t now)
{
    const struct placer *placer = &engine->placer;
    bool is_eager =
        placer->lacks_twins && !engine->view.lacks_room && allocate_spare(&placer->allocator) > 0;

    return now + (is_eager ? SEEK_TWINLESS_MS - RETRY_TWINS_MS : 0) >= engine->twins_due_ms;
}

static int renew_twins(struct pass *pass)
{
    struct engine *engine = pass->engine;
    struct placer *placer = &engine->placer;
    uint64_t now = store_now(placer->store);
    int error = renewal_place_ailing(placer);

    if (error || !(pass->is_last || search_for_twins_is_due(engine, now)))
        return error;
    bool lacked_twins = placer->lacks_twins;
    engine->twins_due_ms = now + SEEK_TWINLESS_MS;
    error = renewal_place_single(placer, &pass->has_new_twins);
    pass->has_new_twins &= !placer->lacks_twins;
    if (lacked_twins)
        engine->twins_frame = engine->checkpoint.frames.next_number;
    return error;
}

static int judge_urgency(struct pass *pass)
{
    struct engine *engine = pass->engine;

    /* A file's data must wait to learn its lane, so only an opaque volume is drained. */
    store_allow_drain(&engine->store, engine->options.nvram_shares_disk &&
                                          !engine->options.flush_to_card && !engine->watch.tree);
    struct store_level level = store_level(&engine->store);
    pass->urgency = rule_urgency(&level, pass->is_pressed, pass->is_last);
    /* A new tree replaces the one on the card at once, so its files must be whole by then. */
    pass->urgency.close_files |= engine->placer.homes.is_new;
    if (pass->urgency.horizon >= level.head)
        store_note_planned(&engine->store, &level);
    return 0;
}

static bool checkpoint_is_due(const struct pass *pass, const struct store_level *level)
{
    struct engine *engine = pass->engine;
    bool frees_log =
        !pass->urgency.is_early && level->tail < min64(pass->urgency.horizon, level->head);
    bool is_overdue =
        level->has_unsaved && pass->now_ms >= engine->checkpoint.saved_ms + SAVE_EVERY_MS;
    bool frees_space = level->retired_sectors >= engine->placer.space.segment_sectors &&
                       placer_is_short_of_space(&engine->placer);
    bool has_faults = pass->now_ms >= engine->checkpoint.saved_ms + SAVE_FAULTS_MS &&
                      faults_are_unsaved(&engine->store.health.faults);
    /* A client that writes on brings another checkpoint anyway. */
    bool confirms = engine->view.receipts.has_news &&
                    level->head == engine->checkpoint.saved_head &&
                    pass->now_ms >= engine->checkpoint.saved_ms + SAVE_RECEIPTS_MS;

    return confirms || frees_log || is_overdue || has_faults || frees_space ||
           pass->has_new_twins || watch_needs_saving(&engine->watch);
}

/* With flush=card a checkpoint carries the stage, so only a pass that prepares for one makes it. */
static int judge_saving(struct pass *pass)
{
    struct engine *engine = pass->engine;
    struct store *store = &engine->store;

    pass->now_ms = store_now(store);
    pass->may_checkpoint = !engine->options.flush_to_card;
    if (pass->may_checkpoint)
        return 0;
    struct store_level level = store_level(store);
    struct card_flush_level flush = card_flush_level(store);
    bool has_other_work =
        checkpoint_is_due(pass, &level) || publish_is_due(&engine->view, pass->now_ms);
    pass->saving =
        saving_choose(&flush, has_other_work || pass->is_last, pass->is_pressed, pass->now_ms);
    pass->may_checkpoint = pass->saving != SAVING_NOTHING;
    pass->is_quick = pass->saving == SAVING_LITTLE && !has_other_work && !pass->is_last &&
                     pass->now_ms < engine->planned_ms + PLAN_EVERY_MS;
    pass->urgency.is_flush = pass->saving == SAVING_BULK;
    if (pass->saving == SAVING_EVERYTHING) {
        pass->urgency.horizon = UINT64_MAX;
        pass->urgency.may_carry = false;
    }
    if (pass->may_checkpoint)
        card_flush_hold_writers(store);
    return 0;
}

/*
 * A plan costs as much as the stage is large. With no files to give lanes to, it can find only what
 * is in the log's way, or has waited for minutes.
 */
static bool plan_can_wait(const struct pass *pass)
{
    const struct engine *engine = pass->engine;

    return !engine->watch.tree && pass->urgency.horizon == 0 && pass->saving == SAVING_NOTHING &&
           !engine->placer.lanes.is_starved && pass->now_ms < engine->planned_ms + PLAN_EVERY_MS;
}

static int place_data(struct pass *pass)
{
    struct placer *placer = &pass->engine->placer;

    if (pass->is_quick || plan_can_wait(pass))
        return 0;
    pass->engine->planned_ms = pass->now_ms;
    pass->is_partial = plan_batch(placer, pass->urgency);
    if (pass->saving == SAVING_BULK)
        pass->is_partial |= saving_plan_bulk(placer);
    pass->placed_sectors = placer->lanes.batch_sectors;
    int error = writer_place_batch(placer);
    pass->now_ms = store_now(placer->store);
    return error;
}

/* Unless the pass has published, which took a checkpoint. */
static bool is_still_unsaved(const struct pass *pass)
{
    struct card_flush_level flush = card_flush_level(&pass->engine->store);

    return pass->saving != SAVING_NOTHING &&
           (flush.unsaved_ms != TIME_NEVER || flush.unsaved_sectors > 0);
}

/* The card view may lack only what the log could still hold, and a checkpoint frees the log. */
static bool must_catch_up(const struct pass *pass)
{
    struct store_level level = store_level(&pass->engine->store);

    return pass->engine->placer.homes.is_put_off && !pass->urgency.is_flush &&
           checkpoint_is_due(pass, &level);
}

static int hide_if_urgent(struct pass *pass)
{
    return pass->may_checkpoint ? publishing_hide(pass->engine) : 0;
}

static int publish_if_due(struct pass *pass)
{
    struct engine *engine = pass->engine;
    const struct homes *homes = &engine->placer.homes;
    int error = 0;

    if (pass->may_checkpoint &&
        (publish_is_due(&engine->view, pass->now_ms) || must_catch_up(pass)) &&
        !(homes->is_new && pass->is_partial))
        error = publishing_run(engine, false);
    return error ? error
                 : publishing_declare(engine, !homes->is_new && homes->due_ms == TIME_NEVER);
}

static int checkpoint_if_due(struct pass *pass)
{
    struct engine *engine = pass->engine;
    struct store_level level = store_level(&engine->store);

    if (rule_drain_goes_on(&level, pass->urgency.horizon))
        pass->is_partial = true;
    else if (pass->is_quick)
        return checkpoint_commit_quickly(&engine->checkpoint);
    else if (pass->may_checkpoint && (checkpoint_is_due(pass, &level) || is_still_unsaved(pass)))
        return checkpoint_commit(&engine->checkpoint);
    return 0;
}

static int (*const steps[])(struct pass *) = {
    avoid_bad_places,  rescue_stage,   finish_interrupted_publish,
    follow_filesystem, unpin_if_short, renew_twins,
    judge_urgency,     judge_saving,   place_data,
    hide_if_urgent,    publish_if_due, checkpoint_if_due,
    hide_if_urgent, /* the journal may have moved */
};

static int run_once(struct engine *engine, bool is_pressed, bool is_last)
{
    struct pass pass = {.is_partial = true};
    uint32_t starved = 0;
    uint32_t stalls = 0;
    bool may_clean = false;
    int error = 0;

    while (pass.is_partial && !error) {
        pass = (struct pass){.engine = engine, .is_pressed = is_pressed, .is_last = is_last};
        for (size_t i = 0; i < sizeof steps / sizeof *steps && !error; i++)
            error = steps[i](&pass);
        cleaner_earn(&engine->placer, pass.placed_sectors);
        if (pass.placed_sectors > 0) {
            may_clean |= pass.may_checkpoint;
            starved = 0;
        }
        stalls = engine->placer.lanes.is_starved ? stalls + 1 : 0;
        if (!error && engine->placer.lanes.is_starved)
            error = relief_find_space(engine, ++starved);
        if (!error && starved == 1)
            error = relief_break_stall(engine, stalls);
    }
    if (!error && may_clean && !is_last)
        error = relief_clean(engine, false, &may_clean);
    card_flush_release_writers(&engine->store);
    return error ? error : engine_catch_up(engine);
}

/* After a bad place, the same work is planned again around it. */
static int run(struct engine *engine, bool is_pressed, bool is_last)
{
    int error = run_once(engine, is_pressed, is_last);

    for (unsigned tries = 1; faults_call_for_retry(&engine->store.health.faults, error, tries);
         tries++)
        error = run_once(engine, is_pressed, is_last);
    return error;
}

int housekeeping_round(struct engine *engine, bool is_pressed)
{
    int error = run(engine, is_pressed, false);

    if (!error)
        retire_discard_free(&engine->placer, false);
    omissions_report(engine, false);
    return error;
}

int housekeeping_last_round(struct engine *engine)
{
    return run(engine, false, true);
}
