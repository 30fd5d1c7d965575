#include "ftl/store/store.h"

#include <errno.h>

void store_init_condition(pthread_cond_t *condition)
{
    pthread_condattr_t monotonic;

    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &monotonic);
    pthread_condattr_destroy(&monotonic);
}

/* `card` is the first member of the store. */
static int metered_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct extents bad = {0};
    int error = faults_read(&((struct store *)card)->health.faults, buffer,
                            (uint32_t)(offset / SECTOR_BYTES),
                            (uint32_t)(length_bytes / SECTOR_BYTES), &bad);

    extents_clear(&bad);
    return error;
}

static int metered_write(struct card *card, const void *buffer, size_t length_bytes,
                         uint64_t offset)
{
    struct store *store = (struct store *)card;

    store_lock(store);
    pins_note_overwrite(store->pins, (uint32_t)(offset / SECTOR_BYTES),
                        (uint32_t)(length_bytes / SECTOR_BYTES));
    store->counters.card_bytes += length_bytes;
    store_unlock(store);
    return health_write(&store->health, buffer, (uint32_t)(offset / SECTOR_BYTES),
                        (uint32_t)(length_bytes / SECTOR_BYTES));
}

static void metered_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct store *store = (struct store *)card;

    store_lock(store);
    pins_note_overwrite(store->pins, (uint32_t)(offset / SECTOR_BYTES),
                        (uint32_t)(length_bytes / SECTOR_BYTES));
    store_unlock(store);
    card_discard(store->inner_card, length_bytes, offset);
}

static void metered_prepare(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    card_prepare(((struct store *)card)->inner_card, length_bytes, offset);
}

static void tell_of_rot(void *context, bool is_mended)
{
    struct store *store = context;

    faults_count(&store->health.faults, COUNT_NVRAM_ERRORS, 1);
    report_notice(&store->report, "%s: %s; check its disk or its memory", store->log.nvram->name,
                  is_mended ? "a bit had flipped in it, and was put right"
                            : "a write that it held is damaged, and is lost; the others are kept");
}

static int metered_flush(struct card *card, const char *barrier)
{
    struct card *inner = ((struct store *)card)->inner_card;

    return inner->ops->flush(inner, barrier);
}

void store_init(struct store *store, struct card *card, struct time_source clock,
                struct report report)
{
    static const struct card_ops metered_ops = {.read = metered_read,
                                                .write = metered_write,
                                                .flush = metered_flush,
                                                .discard = metered_discard,
                                                .prepare = metered_prepare};
    pthread_rwlockattr_t fair;

    *store = (struct store){.card = *card, .inner_card = card, .clock = clock, .report = report};
    store->card.ops = &metered_ops;
    health_init(&store->health, card, report);
    mends_init(&store->mends, tell_of_rot, store);
    pthread_rwlockattr_init(&fair);
    pthread_rwlockattr_setkind_np(&fair, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&store->sector_lock, &fair);
    pthread_mutex_init(&store->persist_lock, NULL);
    pthread_mutex_init(&store->lock, NULL);
    store_init_condition(&store->drained);
    store_init_condition(&store->wake);
    store_init_condition(&store->card_flush.changed);
    pthread_rwlockattr_destroy(&fair);
}

void store_free(struct store *store)
{
    health_free(&store->health);
    mends_free(&store->mends);
    extents_clear(&store->stage);
    extents_clear(&store->map);
    extents_clear(&store->moving);
    extents_clear(&store->unsaved);
    extents_clear(&store->saving);
    extents_clear(&store->retired);
    extents_clear(&store->card_flush.restaged);
    extents_clear(&store->card_flush.slight);
    extents_clear(&store->saved_stage.index);
    image_free(&store->saved_stage.image);
    if (store->saved_stage.restored)
        store->saved_stage.restored->ops->close(store->saved_stage.restored, false);
    pthread_cond_destroy(&store->card_flush.changed);
    pthread_cond_destroy(&store->wake);
    pthread_cond_destroy(&store->drained);
    pthread_mutex_destroy(&store->lock);
    pthread_mutex_destroy(&store->persist_lock);
    pthread_rwlock_destroy(&store->sector_lock);
}

struct store_level store_level(struct store *store)
{
    store_lock(store);
    struct store_level level = {
        .head = store->log.head.position,
        .tail = store->log.tail,
        .capacity_bytes = store->log.capacity_bytes,
        .record_sectors = log_max_sectors(&store->log),
        .staged_sectors = store->stage.keys,
        .mapped_sectors = store->map.keys,
        .map_extents = store->map.count,
        .retired_sectors = store->retired.keys,
        .has_unsaved = store->unsaved.count > 0,
        .is_draining = store->durable.position < store->drain.position,
        .is_failed = store->persist_error != 0,
        .drain = store->drain,
        .counters = store->counters,
    };
    store_unlock(store);
    return level;
}

void store_count(struct store *store, uint64_t *counter, uint64_t amount)
{
    store_lock(store);
    *counter += amount;
    store_unlock(store);
}

static void retire(struct store *store, uint32_t sector, uint32_t count)
{
    EXTENTS_EACH (old, &store->map, sector, sector + count)
        extents_add(&store->retired, (uint32_t)old.value, old.count);
    extents_add(&store->unsaved, sector, count);
    store->map_version++;
}

/* Every change to the stage must be noted so. */
static void note_restaged(struct store *store, uint32_t sector, uint32_t count)
{
    if (store->card_flush.is_on)
        extents_add(&store->card_flush.restaged, sector, count);
}

static void unstage(struct store *store, uint32_t sector, uint32_t count)
{
    EXTENTS_EACH (staged, &store->stage, sector, sector + count)
        note_restaged(store, staged.start, staged.count);
    extents_remove(&store->stage, sector, count);
    extents_remove(&store->card_flush.slight, sector, count);
}

void store_unmap(struct store *store, uint32_t sector, uint32_t count)
{
    if (extents_overlap(&store->map, sector, count))
        retire(store, sector, count);
    store->map_version++;
    extents_remove(&store->map, sector, count);
    unstage(store, sector, count);
    extents_remove(&store->moving, sector, count);
}

void store_remap(struct store *store, struct extent moved, uint64_t as_of)
{
    retire(store, moved.start, moved.count);
    extents_set(&store->map, moved.start, moved.count, moved.value);
    EXTENTS_EACH (staged, &store->stage, moved.start, extent_end(moved))
        if (stage_position(staged.value) < as_of)
            unstage(store, staged.start, staged.count);
}

/* Their XOR must still shrink to a quarter. */
#define SLIGHT_DELTAS 4U
#define SLIGHT_DELTA_SHARE 16U

static void weigh(struct store *store, const struct log_record *record)
{
    struct extents *slight = &store->card_flush.slight;
    struct stage_chain chain = stage_follow(&store->log, stage_source(record->position));

    if (!chain.needs_card || chain.depth > SLIGHT_DELTAS ||
        record->payload_bytes > sector_bytes(record->count) / SLIGHT_DELTA_SHARE)
        extents_remove(slight, record->volume_sector, record->count);
    else if (chain.root == record->position)
        extents_add(slight, record->volume_sector, record->count);
}

void store_apply(struct store *store, const struct log_record *record)
{
    if (record->kind == LOG_ZERO) {
        store_unmap(store, record->volume_sector, record->count);
        return;
    }
    extents_set(&store->stage, record->volume_sector, record->count,
                stage_source(record->position));
    note_restaged(store, record->volume_sector, record->count);
    if (store->card_flush.is_on)
        weigh(store, record);
}

void store_drain_readers(struct store *store)
{
    uint32_t old = store->reader_generation;

    store->reader_generation = !old;
    while (store->readers[old] > 0)
        pthread_cond_wait(&store->drained, &store->lock);
}

/* Sectors that lie in a row both in the stage and on the card. */
struct piece {
    struct extent staged;
    uint32_t card_sector;
    bool is_staged;
    bool is_mapped;
};

static struct piece find_piece(const struct store *store, uint32_t sector, uint32_t end)
{
    struct piece piece = {0};
    struct extent mapped;

    piece.is_staged = extents_at(&store->stage, sector, end, &piece.staged);
    if (piece.is_staged &&
        log_get(&store->log, stage_position(piece.staged.value)).kind != LOG_DELTA)
        return piece;
    piece.is_mapped = extents_at(&store->map, sector, extent_end(piece.staged), &mapped);
    piece.staged.count = mapped.count;
    piece.card_sector = (uint32_t)mapped.value;
    return piece;
}

/* One call's. */
struct reading {
    struct extents *lost;
    bool is_hasty; /* see log_verify */
};

static int read_card(struct store *store, const struct piece *piece, uint8_t *buffer,
                     struct reading reading)
{
    struct extents bad = {0};
    int error = health_read(&store->health, buffer, piece->card_sector, piece->staged.count, &bad);

    EXTENTS_ALL (run, &bad)
        extents_add(reading.lost, piece->staged.start + (run.start - piece->card_sector),
                    run.count);
    extents_clear(&bad);
    return error;
}

static int read_piece(struct store *store, const struct piece *piece, uint8_t *buffer,
                      struct reading reading)
{
    uint8_t base[DELTA_MAX_BYTES];
    bool needs_card;

    if (!piece->is_staged && piece->is_mapped)
        return read_card(store, piece, buffer, reading);
    if (!piece->is_staged) {
        memset(buffer, 0, sector_bytes(piece->staged.count));
        return 0;
    }
    if ((reading.is_hasty ? stage_read : stage_read_afresh)(&store->log, piece->staged, buffer,
                                                            &needs_card)) {
        extents_add(reading.lost, piece->staged.start, piece->staged.count);
        return 0;
    }
    if (!needs_card || !piece->is_mapped)
        return 0;
    int error = read_card(store, piece, base, reading);
    if (!error)
        delta_xor(buffer, base, piece->staged.count);
    return error;
}

static int read_sectors(struct store *store, void *buffer, uint32_t sector, uint32_t count,
                        struct reading reading)
{
    enum {
        AT_ONCE = 32
    };
    struct piece pieces[AT_ONCE];
    int error = 0;

    for (uint32_t next = sector; next < sector + count && !error;) {
        size_t found = 0;
        store_lock(store);
        for (; found < AT_ONCE && next < sector + count; next += pieces[found++].staged.count)
            pieces[found] = find_piece(store, next, sector + count);
        uint32_t generation = store->reader_generation;
        store->readers[generation]++;
        store_unlock(store);
        for (size_t i = 0; i < found && !error; i++)
            error = read_piece(store, &pieces[i],
                               (uint8_t *)buffer + sector_bytes(pieces[i].staged.start - sector),
                               reading);
        store_lock(store);
        if (--store->readers[generation] == 0 && generation != store->reader_generation)
            pthread_cond_broadcast(&store->drained);
        store_unlock(store);
    }
    return error;
}

int store_read(struct store *store, void *buffer, uint32_t sector, uint32_t count)
{
    struct extents lost = {0};
    int error = read_sectors(store, buffer, sector, count, (struct reading){&lost, false});

    if (!error && lost.count > 0)
        error = -EIO;
    extents_clear(&lost);
    return error;
}

int store_read_leniently(struct store *store, void *buffer, uint32_t sector, uint32_t count,
                         struct extents *lost)
{
    struct extents found = {0};
    int error = read_sectors(store, buffer, sector, count, (struct reading){&found, true});

    EXTENTS_ALL (run, &found)
        memset((uint8_t *)buffer + sector_bytes(run.start - sector), 0, sector_bytes(run.count));
    extents_merge(lost, &found);
    extents_clear(&found);
    return error;
}

void store_add_sources(struct store *store, uint32_t sector, uint32_t count,
                       struct extents *sources)
{
    struct piece piece;

    store_lock(store);
    for (uint32_t at = sector; at < sector + count; at += piece.staged.count) {
        piece = find_piece(store, at, sector + count);
        if (piece.is_mapped &&
            (!piece.is_staged || stage_follow(&store->log, piece.staged.value).needs_card))
            extents_set(sources, at, piece.staged.count, piece.card_sector);
    }
    store_unlock(store);
}

uint32_t store_extent(struct store *store, uint32_t sector, bool *is_hole)
{
    struct extent stretch;

    store_lock(store);
    *is_hole = !extents_at(&store->stage, sector, store->sectors, &stretch) &&
               !extents_at(&store->map, sector, extent_end(stretch), &stretch);
    store_unlock(store);
    return stretch.count;
}

static int read_for_source(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    return store_read(context, buffer, sector, count);
}

static uint32_t hole_for_source(void *context, uint32_t sector)
{
    bool is_hole;
    uint32_t count = store_extent(context, sector, &is_hole);

    return is_hole ? count : 0;
}

struct sector_source store_source(struct store *store)
{
    return (struct sector_source){.read = read_for_source,
                                  .hole = hole_for_source,
                                  .context = store,
                                  .sectors = store->sectors};
}

static int read_for_lenient_source(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct extents lost = {0};
    int error = store_read_leniently(context, buffer, sector, count, &lost);

    extents_clear(&lost);
    return error;
}

struct sector_source store_lenient_source(struct store *store)
{
    struct sector_source source = store_source(store);

    source.read = read_for_lenient_source;
    return source;
}
