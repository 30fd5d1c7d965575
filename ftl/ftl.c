/* The volume as clients see it: bytes at any offset, turned into sectors of the store. */
#include <errno.h>
#include <inttypes.h>

#include "fat/build.h"
#include "ftl/engine.h"

#define MAX_STEP_SECTORS (1U << 20)

uint64_t ftl_size(const struct ftl *ftl)
{
    return sector_offset(ftl->store.sectors);
}

static int check_range(struct ftl *ftl, uint64_t length_bytes, uint64_t offset, bool is_write)
{
    if (offset > ftl_size(ftl) || length_bytes > ftl_size(ftl) - offset)
        return report_error(&ftl->options.report, -EINVAL,
                            "%" PRIu64 " bytes at %" PRIu64 " lie outside the volume", length_bytes,
                            offset);
    if (is_write && ftl->options.purpose == FTL_INSPECT)
        return report_error(&ftl->options.report, -EROFS, "%s: is open only for reading",
                            ftl->card->name);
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
        error = store_read(&ftl->store, whole ? into : sector, (uint32_t)(offset / SECTOR_BYTES),
                           max32(whole, 1));
        if (!error && !whole)
            memcpy(into, sector + offset % SECTOR_BYTES, step);
    }
    return error;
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
    struct store *store = &ftl->store;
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
    struct store *store = &ftl->store;

    if (ftl->options.purpose == FTL_INSPECT)
        return 0;
    store_lock(store);
    uint64_t head = store->log.head.position;
    if (keeper_would_drain(ftl, ftl->keeper.flushed_bulk))
        ftl->keeper.drain_to = head;
    ftl->keeper.flushed_bulk = store->bulk_sectors;
    store->interval = (store->interval + 1) % LOG_CARRIED;
    keeper_drain(ftl);
    store_unlock(store);
    /* Before the client hears that its writes are safe. */
    return store_persist(store, head, "client flush");
}

uint64_t ftl_extent(struct ftl *ftl, uint64_t offset, bool *is_hole)
{
    return sector_offset(store_extent(&ftl->store, (uint32_t)(offset / SECTOR_BYTES), is_hole)) -
           offset % SECTOR_BYTES;
}

/* The largest cluster that the card can show, and of which the volume has enough for any reader. */
static bool choose_fat32(struct ftl *ftl, struct fat_geometry *chosen)
{
    const struct layout *layout = &ftl->superblock.layout;
    bool found = false;

    for (uint32_t size = 1; size <= min32(FAT_MAX_CLUSTER_SECTORS, layout->unit_sectors / 64);
         size *= 2) {
        struct fat_geometry view;
        struct fat_geometry geometry = {.sectors = layout->volume_sectors,
                                        .sector_scale = 1,
                                        .cluster_sectors = size,
                                        .fat_count = 1,
                                        .serial = ~layout->serial};
        if (layout_view(layout, size, &view) &&
            fat_build_geometry(&geometry, layout->unit_sectors) &&
            (!found || geometry.cluster_end > FAT_PORTABLE_CLUSTERS + FAT_FIRST_CLUSTER)) {
            *chosen = geometry;
            found = true;
        }
    }
    return found;
}

int ftl_make_fat32(struct ftl *ftl)
{
    struct fat_edits edits = fat_edits_blank(ftl->store.sectors);
    struct fat_geometry geometry;

    if (!choose_fat32(ftl, &geometry))
        return report_error(&ftl->options.report, -EINVAL, "%s: the volume is too small for FAT32",
                            ftl->card->name);
    fat_build(&geometry, NULL, &edits, NULL);
    int error = ftl_zero(ftl, ftl_size(ftl), 0);
    EXTENTS_ALL (run, &edits.written)
        if (!error)
            error = ftl_write(ftl, &edits.images.items[run.value], sector_bytes(run.count),
                              sector_offset(run.start));
    fat_edits_free(&edits);
    return error;
}

int ftl_close(struct ftl *ftl)
{
    int error = 0;

    keeper_stop(ftl);
    if (ftl->options.purpose != FTL_INSPECT && (error = housekeeping_finish(ftl)))
        /* The card has failed, so the NVRAM must keep what it has. */
        (void)store_persist(&ftl->store, UINT64_MAX, "aged records");
    engine_free(ftl);
    return error;
}

void ftl_abandon(struct ftl *ftl)
{
    keeper_stop(ftl);
    engine_free(ftl);
}
