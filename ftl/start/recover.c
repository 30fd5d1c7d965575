#include "ftl/start/recover.h"

#include <errno.h>

#include "ftl/place/writer.h"
#include "ftl/store/move.h"
#include "ftl/store/save.h"

/*
 * Nothing says which sectors such a write was for, so they keep their older bytes. A filesystem
 * that we can mend is better off so than without the later writes; any other needs a user's word.
 */
static int skip_damage(struct store *store, struct watch *watch, bool is_salvage)
{
    int error = watch_follow(watch, true);

    if (error)
        return error;
    if ((!watch->tree && !is_salvage) ||
        log_get_mark(&store->log).position - store->log.tail > store->log.capacity_bytes)
        return -EBADMSG;
    log_skip_damage(&store->log, &store->log.head);
    watch_forget(watch, true);
    watch_begin(watch);
    return watch_follow(watch, true);
}

/* The tree follows the metadata write by write, to learn all that their order tells. */
int recover_replay(struct store *store, struct watch *watch, bool is_salvage)
{
    struct log_record record;
    bool found = true;

    if (!store_can_replay(store))
        return -EBADMSG;
    watch_begin(watch);
    int error = watch_follow(watch, false);
    while (!error && found) {
        error = store_replay(store, &record, &found);
        if (error == -ENODATA) {
            error = skip_damage(store, watch, is_salvage);
            found = true;
        } else if (!error && found && watch_is_metadata(watch, record.volume_sector)) {
            error = watch_follow(watch, false);
        }
    }
    return error ? error : watch_follow(watch, true);
}

int recover_empty_stage(struct placer *placer)
{
    struct extents staged = {0};

    store_copy_stage(placer->store, &staged);
    int error = writer_place_packed(placer, &staged);
    extents_clear(&staged);
    return error;
}

int recover_mend(struct watch *watch, struct placer *placer, uint64_t *changes)
{
    struct fs_mending mending = {.report = watch->store->report,
                                 .subject = placer ? "repair" : "a repair would do this"};

    if (!watch->tree)
        return 0;
    int error = watch->tree->format->mend(watch->tree, &mending);
    watch_restart(watch);
    if (!error && placer)
        error = writer_place_edits(placer, &mending.edits);
    edits_free(&mending.edits);
    *changes += mending.changes;
    return error ? error : watch_follow(watch, true);
}
