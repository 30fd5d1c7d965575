#include "ftl/store/frozen.h"

#include <errno.h>

#define MOST_FROZEN 16U

/* Together they may have this much memory, or room for the whole log if that is more. */
#define MEMORY_BYTES (UINT64_C(128) << 20)

/* Needs the origin's lock. */
static bool has_room(const struct store *origin, uint64_t more_bytes, uint32_t more_frozen)
{
    for (const struct pin *pin = origin->pins; pin; pin = pin->next) {
        more_bytes += pin->memory_bytes;
        more_frozen++;
    }
    return more_frozen <= MOST_FROZEN &&
           more_bytes <= max64(MEMORY_BYTES, origin->log.capacity_bytes);
}

static void keep(struct frozen *frozen, const uint8_t *bytes, uint32_t sector, uint32_t count)
{
    store_lock(frozen->origin);
    bool fits = has_room(frozen->origin, sector_bytes(count), 0);
    frozen->pin.memory_bytes += fits ? sector_bytes(count) : 0;
    store_unlock(frozen->origin);
    if (!fits)
        return;
    edits_write(&frozen->kept, bytes, sector, count);
    extents_add(&frozen->kept_sectors, sector, count);
}

static bool is_intact(struct frozen *frozen, uint32_t sector, uint32_t count)
{
    struct extent run;

    store_lock(frozen->origin);
    bool is_whole =
        extents_at(&frozen->pin.intact, sector, sector + count, &run) && run.count == count;
    store_unlock(frozen->origin);
    return is_whole;
}

/*
 * Only metadata has twins, and that is read while reads are kept. Later on, a page that is being
 * reused could fail its new twin's hash, and have a sound unit retired.
 */
static int read_origin(struct frozen *frozen, uint8_t *buffer, uint32_t sector, uint32_t count)
{
    struct health *health = &frozen->origin->health;
    struct extents bad = {0};

    faults_add(&health->faults, FAULT_LOST, sector, count, &bad);
    int error = frozen->keeps_reads ? health_read(health, buffer, sector, count, &bad)
                                    : faults_read(&health->faults, buffer, sector, count, &bad);
    if (bad.count > 0)
        error = -EIO;
    extents_clear(&bad);
    return error;
}

/* A write is noted before it begins, so a read that is judged again at its end needs no lock. */
static int read_intact(struct frozen *frozen, uint8_t *buffer, uint32_t sector, uint32_t count)
{
    int error = is_intact(frozen, sector, count) ? read_origin(frozen, buffer, sector, count) : 0;

    if (is_intact(frozen, sector, count))
        return error;
    if (atomic_exchange(&frozen->has_reported, true))
        return -EIO;
    return report_error(&frozen->store.report, -EIO,
                        "%s: the recording needed the space of a snapshot, so some of that can no "
                        "longer be read; take a new snapshot",
                        frozen->guard.name);
}

static int guarded_read(struct card *guard, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct frozen *frozen = (struct frozen *)guard;
    uint32_t start = (uint32_t)(offset / SECTOR_BYTES);
    uint32_t end = start + (uint32_t)(length_bytes / SECTOR_BYTES);
    struct extent run;
    int error = 0;

    for (uint32_t sector = start; sector < end && !error; sector += run.count) {
        uint8_t *into = (uint8_t *)buffer + sector_bytes(sector - start);
        if (extents_at(&frozen->kept_sectors, sector, end, &run))
            edits_apply(&frozen->kept, into, sector, run.count);
        else if (!(error = read_intact(frozen, into, sector, run.count)) && frozen->keeps_reads)
            keep(frozen, into, sector, run.count);
    }
    return error;
}

/* Only the pages that get a record take any memory. */
static int copy_log(struct store *store, const struct log *log)
{
    struct nvram *memory;

    store->log = (struct log){.tail = log->tail, .head = log->head};
    if (log->tail == log->head.position)
        return 0;
    struct nvram_options options = {.create_bytes = log->nvram->size_bytes,
                                    .report = store->report};
    int error = nvram_open_memory(&memory, &options);
    if (error)
        return error;
    log_copy(&store->log, memory, log);
    store->log.mends = &store->mends;
    return nvram_check(log->nvram);
}

/* Only housekeeping writes to the card or frees the log, so most of this can do without the lock.
 */
static int copy_origin(struct frozen *frozen)
{
    struct store *origin = frozen->origin;
    struct store *store = &frozen->store;
    struct extents used = {0};

    store_lock(origin);
    struct log log = origin->log;
    extents_merge(&store->map, &origin->map);
    extents_merge(&store->stage, &origin->stage);
    store_unlock(origin);
    log.tail = log.head.position;
    EXTENTS_ALL (staged, &store->stage)
        log.tail = min64(log.tail, stage_follow(&log, staged.value).root);
    EXTENTS_ALL (mapped, &store->map)
        extents_add(&used, (uint32_t)mapped.value, mapped.count);

    store_lock(origin);
    frozen->pin.intact = used;
    frozen->pin.memory_bytes = log.head.position - log.tail;
    bool fits = has_room(origin, frozen->pin.memory_bytes, 1);
    frozen->pin.next = origin->pins;
    origin->pins = &frozen->pin;
    store_unlock(origin);
    if (!fits)
        return report_error(&store->report, -EBUSY,
                            "%s: has as many snapshots as it has memory for; end one first",
                            store->card.name);
    return copy_log(store, &log);
}

int frozen_new(struct frozen **made, struct store *origin)
{
    static const struct card_ops guarded_ops = {.read = guarded_read};
    struct frozen *frozen = memory_zeroed(1, sizeof *frozen);

    frozen->guard = *origin->inner_card;
    frozen->guard.ops = &guarded_ops;
    frozen->origin = origin;
    frozen->kept = edits_blank(EXTENTS_END);
    store_init(&frozen->store, &frozen->guard, origin->clock, origin->report);
    frozen->store.health.faults.is_judged = true;
    frozen->store.sectors = origin->sectors;
    int error = copy_origin(frozen);
    if (error)
        frozen_free(frozen);
    *made = error ? NULL : frozen;
    return error;
}

void frozen_free(struct frozen *frozen)
{
    struct nvram *memory = frozen->store.log.nvram;

    store_lock(frozen->origin);
    struct pin **link = &frozen->origin->pins;
    while (*link != &frozen->pin)
        link = &(*link)->next;
    *link = frozen->pin.next;
    store_unlock(frozen->origin);
    store_free(&frozen->store);
    if (memory)
        memory->ops->close(memory, false);
    edits_free(&frozen->kept);
    extents_clear(&frozen->kept_sectors);
    extents_clear(&frozen->pin.intact);
    free(frozen);
}
