#include "ftl/ftl.h"

#include <errno.h>
#include <inttypes.h>

#include "fs/disk.h"
#include "ftl/handle.h"
#include "ftl/start/sizing.h"
#include "ftl/stop.h"
#include "ftl/store/write.h"

#define MAX_STEP_SECTORS (1U << 20)

int ftl_card_bytes(const struct ftl_options *options, uint32_t members, uint64_t *card_bytes)
{
    return sizing_card_bytes(options, members, card_bytes);
}

static int finish_start(struct ftl *ftl)
{
    int error = ftl->unfinished ? start_finish(ftl->unfinished) : 0;

    if (error)
        return error;
    start_free(ftl->unfinished);
    ftl->unfinished = NULL;
    return 0;
}

static bool is_read_only(const struct ftl *ftl)
{
    return ftl->engine.options.purpose == FTL_INSPECT || ftl->engine.options.read_only;
}

int ftl_open(struct ftl **opened, struct card *card, struct nvram *nvram,
             const struct ftl_options *options)
{
    struct ftl *ftl = memory_zeroed(1, sizeof *ftl);

    engine_init(&ftl->engine, card, nvram, options);
    threads_init(&ftl->threads, &ftl->engine);
    int error = start_plan(&ftl->unfinished, &ftl->engine, &ftl->findings);
    if (!error && !options->defers_writing)
        error = finish_start(ftl);
    if (error)
        ftl_abandon(ftl);
    *opened = error ? NULL : ftl;
    return error;
}

int ftl_start(struct ftl *ftl)
{
    int error = finish_start(ftl);

    return error || ftl->engine.options.purpose == FTL_INSPECT ? error
                                                               : threads_start(&ftl->threads);
}

int ftl_work(struct ftl *ftl)
{
    return threads_work(&ftl->threads);
}

uint64_t ftl_size(const struct ftl *ftl)
{
    return sector_offset(ftl->engine.store.sectors);
}

static int check_range(struct ftl *ftl, uint64_t length_bytes, uint64_t offset, bool is_write)
{
    if (offset > ftl_size(ftl) || length_bytes > ftl_size(ftl) - offset)
        return report_error(&ftl->engine.options.report, -EINVAL,
                            "%" PRIu64 " bytes at %" PRIu64 " lie outside the volume", length_bytes,
                            offset);
    if (is_write && is_read_only(ftl))
        return report_error(&ftl->engine.options.report, -EROFS, "%s: is open only for reading",
                            ftl->engine.store.card.name);
    return 0;
}

/* The next part of a request: whole sectors, or else a part of one. */
static size_t next_part(uint64_t length_bytes, uint64_t offset, uint32_t *whole_sectors)
{
    *whole_sectors =
        offset % SECTOR_BYTES ? 0 : (uint32_t)min64(length_bytes / SECTOR_BYTES, MAX_STEP_SECTORS);
    return *whole_sectors ? sector_bytes(*whole_sectors)
                          : (size_t)min64(length_bytes, SECTOR_BYTES - offset % SECTOR_BYTES);
}

int ftl_read(struct ftl *ftl, void *buffer, size_t length_bytes, uint64_t offset)
{
    int error = check_range(ftl, length_bytes, offset, false);

    for (size_t done = 0, step; done < length_bytes && !error; done += step, offset += step) {
        uint8_t sector[SECTOR_BYTES];
        uint8_t *into = (uint8_t *)buffer + done;
        uint32_t whole;
        step = next_part(length_bytes - done, offset, &whole);
        error = store_read(&ftl->engine.store, whole ? into : sector,
                           (uint32_t)(offset / SECTOR_BYTES), max32(whole, 1));
        if (!error && !whole)
            memcpy(into, sector + offset % SECTOR_BYTES, step);
    }
    return error;
}

int ftl_read_leniently(struct ftl *ftl, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct sector_source volume = store_lenient_source(&ftl->engine.store);
    int error = check_range(ftl, length_bytes, offset, false);

    return error ? error
                 : source_read(&volume, buffer, (uint32_t)(offset / SECTOR_BYTES),
                               (uint32_t)(length_bytes / SECTOR_BYTES));
}

static int change_part(struct store *store, const uint8_t *bytes, size_t length_bytes,
                       uint64_t offset)
{
    uint8_t sector[SECTOR_BYTES];
    int error = store_read(store, sector, (uint32_t)(offset / SECTOR_BYTES), 1);

    if (error)
        return error;
    if (bytes)
        memcpy(sector + offset % SECTOR_BYTES, bytes, length_bytes);
    else
        memset(sector + offset % SECTOR_BYTES, 0, length_bytes);
    return store_write(store, sector, (uint32_t)(offset / SECTOR_BYTES), 1);
}

/* Null `bytes` are zeros. */
static int change(struct ftl *ftl, const uint8_t *bytes, uint64_t length_bytes, uint64_t offset)
{
    struct store *store = &ftl->engine.store;
    int error = check_range(ftl, length_bytes, offset, true);

    for (size_t step; length_bytes > 0 && !error; length_bytes -= step, offset += step) {
        uint32_t sector = (uint32_t)(offset / SECTOR_BYTES);
        uint32_t whole;
        step = next_part(length_bytes, offset, &whole);
        if (whole) {
            pthread_rwlock_rdlock(&store->sector_lock);
            error =
                bytes ? store_write(store, bytes, sector, whole) : store_zero(store, sector, whole);
        } else {
            pthread_rwlock_wrlock(&store->sector_lock);
            error = change_part(store, bytes, step, offset);
        }
        pthread_rwlock_unlock(&store->sector_lock);
        bytes = bytes ? bytes + step : NULL;
    }
    return error;
}

int ftl_write(struct ftl *ftl, const void *buffer, size_t length_bytes, uint64_t offset)
{
    return change(ftl, buffer, length_bytes, offset);
}

int ftl_zero(struct ftl *ftl, uint64_t length_bytes, uint64_t offset)
{
    return change(ftl, NULL, length_bytes, offset);
}

int ftl_flush(struct ftl *ftl)
{
    struct store *store = &ftl->engine.store;

    if (is_read_only(ftl))
        return 0;
    uint64_t head = store_begin_flush(store);
    if (ftl->engine.options.flush_to_card)
        return threads_flush_to_card(&ftl->threads);
    threads_drain(&ftl->threads);
    /* Before the client hears that its writes are safe. */
    return store_persist(store, head, "client flush");
}

uint64_t ftl_extent(struct ftl *ftl, uint64_t offset, bool *is_hole)
{
    return sector_offset(
               store_extent(&ftl->engine.store, (uint32_t)(offset / SECTOR_BYTES), is_hole)) -
           offset % SECTOR_BYTES;
}

int ftl_make_filesystem(struct ftl *ftl, enum fs_kind kind, bool with_mbr)
{
    struct edits edits = edits_blank(ftl->engine.store.sectors);
    struct fs_geometry geometry;

    if (!sizing_volume(&ftl->engine.checkpoint.superblock.layout, kind, with_mbr, &geometry))
        return report_error(&ftl->engine.options.report, -EINVAL,
                            "%s: the volume is too small for %s", ftl->engine.store.card.name,
                            fs_format_of(kind)->name);
    fs_disk_build(&geometry, NULL, &edits, NULL);
    int error = ftl_zero(ftl, ftl_size(ftl), 0);
    EXTENTS_ALL (run, &edits.written)
        if (!error)
            error = ftl_write(ftl, &edits.images.items[run.value], sector_bytes(run.count),
                              sector_offset(run.start));
    edits_free(&edits);
    return error;
}

int ftl_close(struct ftl *ftl)
{
    int error = 0;

    threads_stop(&ftl->threads);
    if (!is_read_only(ftl) && !ftl->unfinished && (error = stop_cleanly(&ftl->engine)))
        /* The card has failed, so the NVRAM must keep what it has. */
        (void)store_persist(&ftl->engine.store, UINT64_MAX, "aged records");
    ftl_abandon(ftl);
    return error;
}

void ftl_abandon(struct ftl *ftl)
{
    threads_stop(&ftl->threads);
    threads_free(&ftl->threads);
    start_free(ftl->unfinished);
    engine_free(&ftl->engine);
    free(ftl);
}
