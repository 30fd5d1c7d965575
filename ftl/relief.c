#include "ftl/relief.h"

#include <errno.h>

#include "ftl/place/cleaner.h"
#include "ftl/place/files.h"
#include "ftl/place/renewal.h"
#include "ftl/place/twinning.h"
#include "ftl/place/writer.h"
#include "ftl/publishing.h"
#include "ftl/store/move.h"

/* Passes in a row that may find no space before the card counts as full. */
#define MAX_STARVED_PASSES 400U

/* Passes in a row that may place something and still lack space, before the cleaner helps. */
#define MAX_STALLS 8U

int relief_clean(struct engine *engine, bool is_needed, bool *found)
{
    struct extents unmovable = {0};
    int error = engine_catch_up(engine);

    if (error)
        return error;
    view_add_unmovable(&engine->view, &unmovable);
    checkpoint_add_hidden(&engine->checkpoint, &unmovable);
    *found = cleaner_plan(&engine->placer, &unmovable, is_needed);
    extents_clear(&unmovable);
    if (!*found)
        return 0;
    error = writer_place_batch(&engine->placer);
    /* Before the checkpoint that gives up the twins in what was emptied. */
    if (!error)
        error = renewal_place_ailing(&engine->placer);
    if (!error)
        error = engine->placer.homes.dirty.count > 0 ? publishing_run(engine, false)
                                                     : publishing_hide(engine);
    return error ? error : checkpoint_commit(&engine->checkpoint);
}

int relief_give_back(struct engine *engine)
{
    store_loosen_pins(&engine->store);
    files_give_back(&engine->placer);
    int error = publishing_run(engine, false);
    return error ? error : checkpoint_commit(&engine->checkpoint);
}

int relief_find_space(struct engine *engine, uint32_t starved)
{
    bool found = false;
    int error = starved == 1 ? relief_give_back(engine) : relief_clean(engine, true, &found);

    if (error || starved == 1 || (found && starved < MAX_STARVED_PASSES))
        return error;
    if (twinning_evict(&engine->placer, NULL)) {
        error = publishing_hide(engine);
        return error ? error : checkpoint_commit(&engine->checkpoint);
    }
    if (engine->view.pool.is_crowded)
        return report_error(&engine->options.report, -ENOSPC, "%s: no free space is left",
                            engine->store.card.name);
    engine->view.pool.is_crowded = true;
    watch_restart(&engine->watch);
    return relief_give_back(engine);
}

int relief_break_stall(struct engine *engine, uint32_t stalls)
{
    bool found;

    return stalls > 0 && stalls % MAX_STALLS == 0 ? relief_clean(engine, true, &found) : 0;
}
