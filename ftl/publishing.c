#include "ftl/publishing.h"

#include "ftl/place/files.h"
#include "ftl/place/twinning.h"
#include "ftl/store/card_flush.h"
#include "ftl/view/hiding.h"
#include "ftl/view/publish.h"

int publishing_declare(struct engine *engine, bool is_published)
{
    const struct watch *watch = &engine->watch;

    if (watch->has_other_partitions || !view_is_complete(&engine->view))
        return checkpoint_declare_content(&engine->checkpoint, NULL);
    return is_published ? checkpoint_declare_content(&engine->checkpoint, &watch->tree->geometry)
                        : 0;
}

/* The journal's annex is the end of the directories' pool, and lasts as long as that does. */
static void keep_annex_beside_pool(struct engine *engine)
{
    struct view *view = &engine->view;
    struct extent annex;

    if (!view->pool.has_ceded)
        checkpoint_leave_annex(&engine->checkpoint);
    uint32_t wanted = checkpoint_wanted_annex(&engine->checkpoint);
    if (wanted > 0 && !view->homes->is_new && !placer_is_short_of_space(&engine->placer) &&
        pool_cede(&view->pool, &view->pages.hashes, wanted, &annex))
        checkpoint_take_annex(&engine->checkpoint, annex);
}

static int answer_if_done(struct engine *engine, int error)
{
    if (!error)
        card_flush_withhold_answers(&engine->store, false);
    return error;
}

int publishing_run(struct engine *engine, bool is_last)
{
    bool was_stuck = faults_overlap(engine->view.pages.faults, FAULT_STUCK, 0, EXTENTS_END);
    int error = engine_catch_up(engine);

    if (!error && engine->placer.homes.is_new)
        files_settle_as_mapped(&engine->placer);
    if (!error)
        error = publishing_declare(engine, false);
    if (!error && !is_last)
        keep_annex_beside_pool(engine);
    if (!error && hiding_is_urgent(&engine->view))
        card_flush_withhold_answers(&engine->store, true);
    if (!error)
        error = answer_if_done(engine, publish(&engine->view, is_last));
    if (!error && !was_stuck && view_is_stale(&engine->view) && !engine->view.has_bad_directory)
        report_notice(&engine->options.report,
                      "%s: a page of its FAT or boot area cannot be written, so a PC sees the bare "
                      "card out of date; recording goes on, but copy the volume to a new card",
                      engine->store.card.name);
    if (engine->view.lacks_room)
        twinning_evict(&engine->placer, NULL);
    return error ? error : publishing_declare(engine, true);
}

int publishing_resume(struct engine *engine)
{
    return answer_if_done(engine, publish_resume(&engine->view));
}

int publishing_hide(struct engine *engine)
{
    return hiding_is_urgent(&engine->view) ? publishing_run(engine, false) : 0;
}
