#include "ftl/start/recover.h"

#include <errno.h>

#include "ftl/place/writer.h"
#include "ftl/store/move.h"
#include "ftl/store/save.h"

/* The tree follows the metadata write by write, to learn all that their order tells. */
int recover_replay(struct store *store, struct watch *watch)
{
    struct log_record record;
    bool found = true;

    if (!store_can_replay(store))
        return -EBADMSG;
    watch_begin(watch);
    int error = watch_follow(watch, false);
    while (!error && found) {
        error = store_replay(store, &record, &found);
        if (!error && found && watch_is_metadata(watch, record.volume_sector))
            error = watch_follow(watch, false);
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
