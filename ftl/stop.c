#include "ftl/stop.h"

#include <errno.h>

#include "ftl/housekeeping.h"
#include "ftl/omissions.h"
#include "ftl/place/retire.h"
#include "ftl/publishing.h"
#include "ftl/relief.h"

/* At a stop, how often the card view may be made afresh to get away from bad pages. */
#define MAX_RENEWALS 4U

static bool has_staged(struct engine *engine)
{
    return store_level(&engine->store).staged_sectors > 0;
}

static int place_everything(struct engine *engine)
{
    int error = housekeeping_last_round(engine);
    bool found = true;

    /* Sectors that a late change to the tree gave to a file are only now known to lie wrong. */
    for (int again = 0;
         again < 3 && !error && (engine->placer.homes.behind.count > 0 || has_staged(engine));
         again++)
        error = housekeeping_last_round(engine);
    if (!error)
        error = relief_give_back(engine);
    for (int again = 0; again < 16 && !error && engine->view.lacks_room && found; again++)
        error = relief_clean(engine, true, &found);
    return error;
}

/* The card view must hide the journal, which writing that view can move. */
static int publish_last(struct engine *engine)
{
    const struct frames *frames = &engine->checkpoint.frames;
    int error = 0;

    for (uint64_t salt = ~frames->salt, tries = 0; !error && salt != frames->salt && tries < 8;
         tries++) {
        salt = frames->salt;
        error = publishing_run(engine, true);
        /* The frame that intended a stuck page has its new hash, and does not say that it is stuck.
         */
        if (!error && faults_are_unsaved(&engine->store.health.faults))
            error = checkpoint_commit(&engine->checkpoint);
    }
    return error;
}

static int finish_card(struct engine *engine)
{
    int error = place_everything(engine);

    if (!error)
        error = publish_last(engine);
    return error;
}

int stop_cleanly(struct engine *engine)
{
    int error = finish_card(engine);

    for (unsigned tries = 1; faults_call_for_retry(&engine->store.health.faults, error, tries) ||
                             (!error && engine->view.has_bad_directory && tries < MAX_RENEWALS);
         tries++)
        error = finish_card(engine);
    omissions_report(engine, true);
    if (!error && has_staged(engine))
        error =
            report_error(&engine->options.report, -EIO,
                         "%s: some writes are only in the NVRAM; keep it", engine->store.card.name);
    if (!error)
        error = checkpoint_set_state(&engine->checkpoint, SUPERBLOCK_CLEAN);
    if (!error) {
        log_release(&engine->store.log);
        retire_discard_free(&engine->placer, true);
    }
    return error;
}
