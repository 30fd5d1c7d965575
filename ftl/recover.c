/* After an unclean stop: gives back the blocks, and then a consistent filesystem. */
#include <errno.h>

#include "fat/mend.h"
#include "ftl/engine.h"

static bool stage_is_sound(const struct store *store)
{
    if (store->log.head.position - store->log.tail > store->log.capacity_bytes)
        return false;
    EXTENTS_ALL (staged, &store->stage)
        if (!stage_verify(&store->log, staged))
            return false;
    return true;
}

/* See keep_mark_close(). A kill can tear the mark, so its absence says nothing. */
static bool is_stale(const struct log *log, struct log_mark mark)
{
    return mark.frame > 0 && mark.position < log->head.position &&
           log->head.position - mark.position > 2 * log->capacity_bytes;
}

static bool record_is_sound(const struct store *store, const struct log_record *record)
{
    return record->count > 0 && (uint64_t)record->volume_sector + record->count <= store->sectors &&
           store->log.head.position - store->log.tail <= store->log.capacity_bytes &&
           (record->kind == LOG_ZERO ||
            stage_verify(&store->log, (struct extent){record->volume_sector, record->count,
                                                      stage_source(record->position)}));
}

static bool touches_metadata(const struct ftl *ftl, const struct log_record *record)
{
    return ftl->tree ? fat_tree_is_metadata(ftl->tree, record->volume_sector)
                     : record->volume_sector == 0;
}

/* The tree follows the FAT and the directories write by write, to learn all that their order tells.
 */
int recover_replay(struct ftl *ftl)
{
    struct store *store = &ftl->store;
    struct log_mark mark = log_get_mark(&store->log);
    struct log_record record;

    if (!stage_is_sound(store) || is_stale(&store->log, mark))
        return -EBADMSG;
    ftl->seen = store->log.head;
    int error = watch_follow(ftl, false);
    while (!error && log_next(&store->log, &store->log.head, true, &record)) {
        if (!record_is_sound(store, &record))
            return -EBADMSG;
        store_apply(store, &record);
        if (touches_metadata(ftl, &record))
            error = watch_follow(ftl, false);
    }
    if (!error && store->log.head.position < mark.position)
        return -EBADMSG;
    return error ? error : watch_follow(ftl, true);
}

int recover_mend(struct ftl *ftl, bool apply, uint64_t *changes)
{
    struct fat_mending mending = {.report = ftl->options.report,
                                  .subject = apply ? "repair" : "a repair would do this"};

    if (!ftl->tree)
        return 0;
    int error = fat_mend(ftl->tree, &mending);
    watch_restart(ftl);
    if (!error && apply)
        error = place_edits(ftl, &mending.edits);
    fat_edits_free(&mending.edits);
    *changes += mending.changes;
    return error ? error : watch_follow(ftl, true);
}
