#include "ftl/snapshot.h"

#include <errno.h>
#include <inttypes.h>

#include "ftl/handle.h"
#include "ftl/store/frozen.h"

#define MAX_STEP_SECTORS (1U << 20)

struct snapshot {
    struct frozen *frozen;
    struct edits repairs;
};

/* What a checkpoint would save, and a start after a kill would find. */
struct moment {
    struct frozen *frozen;
    struct encoder history;
    int error;
};

static void freeze(struct engine *engine, void *context)
{
    struct moment *moment = context;

    /* The fewer writes the tree has yet to follow, the more its history knows. But no home may
     * change until an interrupted publish is finished. */
    if (!engine->placer.homes.is_frozen && watch_follow(&engine->watch, false) == 0)
        engine_update_files(engine);
    moment->error = frozen_new(&moment->frozen, &engine->store);
    if (!moment->error)
        watch_copy_history(&engine->watch, &moment->history,
                           moment->frozen->store.log.head.position);
}

static bool can_show_any(void *context, const struct fs_geometry *geometry)
{
    (void)context;
    (void)geometry;
    return true;
}

static void ignore_loss(void *context)
{
    (void)context;
}

/*
 * The metadata that this reads is kept: the card reuses its old places soonest, and without it no
 * file could be found. The frozen store has no writes, so the watch tells of none.
 */
static int mend(struct snapshot *snapshot, const struct encoder *history)
{
    struct frozen *frozen = snapshot->frozen;
    struct fs_mending mending = {.subject = "snapshot"};
    struct watch watch;

    watch_init(&watch, &frozen->store,
               (struct watch_listener){.can_show = can_show_any, .tree_is_gone = ignore_loss});
    watch_decode(&watch, &(struct decoder){history->items, history->count, false});
    watch_begin(&watch);
    frozen->keeps_reads = true;
    int error = watch_follow(&watch, true);
    if (!error && watch.tree)
        error = watch.tree->format->mend(watch.tree, &mending);
    frozen->keeps_reads = false;
    /* The tree takes a sector that it cannot read for zeros, and would mend files away. */
    if (!error && frozen->has_reported)
        error = -EIO;
    watch_free(&watch);
    snapshot->repairs = mending.edits;
    snapshot->repairs.base = store_source(&frozen->store);
    return error;
}

int snapshot_take(struct snapshot **taken, struct ftl *ftl)
{
    struct moment moment = {0};

    *taken = NULL;
    threads_run_errand(&ftl->threads, (struct errand){freeze, &moment});
    if (moment.error)
        return moment.error;
    struct snapshot *snapshot = memory_zeroed(1, sizeof *snapshot);
    snapshot->frozen = moment.frozen;
    int error = mend(snapshot, &moment.history);
    ARRAY_FREE(&moment.history);
    if (error)
        snapshot_free(snapshot);
    else
        *taken = snapshot;
    return error;
}

void snapshot_free(struct snapshot *snapshot)
{
    edits_free(&snapshot->repairs);
    frozen_free(snapshot->frozen);
    free(snapshot);
}

int snapshot_read(struct snapshot *snapshot, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct sector_source source = edits_source(&snapshot->repairs);
    uint64_t size_bytes = sector_offset(source.sectors);
    int error = 0;

    if (offset > size_bytes || length_bytes > size_bytes - offset)
        return report_error(&snapshot->frozen->store.report, -EINVAL,
                            "%zu bytes at %" PRIu64 " lie outside the snapshot", length_bytes,
                            offset);
    for (size_t done = 0, step; done < length_bytes && !error; done += step, offset += step) {
        uint32_t sector = (uint32_t)(offset / SECTOR_BYTES);
        uint32_t whole = (uint32_t)min64((length_bytes - done) / SECTOR_BYTES, MAX_STEP_SECTORS);
        uint8_t part[SECTOR_BYTES];
        if (whole > 0 && offset % SECTOR_BYTES == 0) {
            step = sector_bytes(whole);
            error = source_read(&source, (uint8_t *)buffer + done, sector, whole);
            continue;
        }
        step = (size_t)min64(length_bytes - done, SECTOR_BYTES - offset % SECTOR_BYTES);
        error = source_read(&source, part, sector, 1);
        if (!error)
            memcpy((uint8_t *)buffer + done, part + offset % SECTOR_BYTES, step);
    }
    return error;
}

uint64_t snapshot_extent(struct snapshot *snapshot, uint64_t offset, bool *is_hole)
{
    uint32_t sector = (uint32_t)(offset / SECTOR_BYTES);
    struct extent run = {.count = store_extent(&snapshot->frozen->store, sector, is_hole)};

    if (*is_hole)
        *is_hole = !extents_at(&snapshot->repairs.written, sector, sector + run.count, &run);
    return sector_offset(run.count) - offset % SECTOR_BYTES;
}
