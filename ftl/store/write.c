#include "ftl/store/write.h"

#include <errno.h>

#include "ftl/store/card_flush.h"
#include "ftl/store/store.h"

/* After this many failures in a row, only one write in RETRY_EVERY reads its old version. */
#define MISSES_BEFORE_REST 16U
#define RETRY_EVERY 32U

/* Smaller writes, such as FAT sectors, do not wait for the card to save a few bytes. */
#define MIN_CARD_DELTA_SECTORS 8U

/* A write is bulk from this part of the longest record on: 128 KiB, unless the NVRAM is small. */
#define BULK_SHARE 8U

/* Writers leave this part of the log free, so that a full one can still carry some metadata. */
#define HEADROOM_SHARE 64U
#define MAX_HEADROOM_BYTES (64 * KIB)

#define MAX_DELTA_PAYLOAD_BYTES (STAGE_BASE_BYTES + DELTA_MAX_BYTES / 4)

/* The version that a delta is taken against. */
struct base {
    uint64_t source;
    uint64_t map_version;
};

static int wait_for_room(struct store *store, const struct log_record *record)
{
    uint32_t sectors = record->kind == LOG_ZERO ? 0 : record->count;
    uint32_t room_bytes =
        record->payload_bytes +
        (uint32_t)min64(store->log.capacity_bytes / HEADROOM_SHARE, MAX_HEADROOM_BYTES);
    int error = store->persist_error;

    while (!error) {
        card_flush_wait_for_turn(store, record->payload_bytes);
        if (log_has_room(&store->log, room_bytes) && card_flush_has_room(store, sectors))
            break;
        error = store->make_room(store->context);
    }
    return error;
}

/* Fails if the record may have gone to a page of the NVRAM that has died. */
static int append(struct store *store, struct log_record *record, uint64_t payload_hash)
{
    record->time_ms = (uint32_t)store_now(store);
    record->interval = store->interval;
    log_append(&store->log, record, payload_hash);
    store_apply(store, record);
    card_flush_note_write(store);
    if (record->kind == LOG_RAW && record->count >= log_max_sectors(&store->log) / BULK_SHARE)
        store->drain.bulk_sectors += record->count;
    if (record->kind != LOG_ZERO)
        store->counters.client_bytes += sector_offset(record->count);
    if (store->log.head.position >= store->next_wake) {
        store->next_wake = store->log.head.position + store->wake_bytes;
        pthread_cond_signal(&store->wake);
    }
    if (nvram_check(store->log.nvram))
        store->persist_error = -EIO;
    return store->persist_error;
}

static int append_plain(struct store *store, struct log_record record)
{
    uint64_t hash = log_hash_payload(&record);

    store_lock(store);
    int error = wait_for_room(store, &record);
    if (!error)
        error = append(store, &record, hash);
    store_unlock(store);
    return error;
}

/*
 * A delta against the card is only right while the map stays as the last checkpoint has it: that is
 * the map that replay starts from.
 */
static bool find_base(const struct store *store, uint32_t sector, uint32_t count, struct base *base)
{
    struct extent staged;
    bool is_staged = extents_at(&store->stage, sector, sector + count, &staged);

    *base = (struct base){is_staged ? staged.value : STAGE_ON_CARD, store->map_version};
    if (staged.count < count || extents_overlap(&store->moving, sector, count))
        return false;
    if (is_staged)
        return stage_follow(&store->log, staged.value).depth < STAGE_MAX_DEPTH;
    return count >= MIN_CARD_DELTA_SECTORS && extents_overlap(&store->map, sector, count) &&
           !extents_overlap(&store->unsaved, sector, count) &&
           !extents_overlap(&store->saving, sector, count);
}

/*
 * A chain keeps its oldest record in the log, and must go to the card when that is in the way. A
 * whole block starts a new chain, so a block that is written often stays off the card.
 */
static bool is_too_long(const struct log *log, const struct log_record *delta, struct base base)
{
    if (base.source == STAGE_ON_CARD || delta->count < MIN_CARD_DELTA_SECTORS)
        return false;
    struct stage_chain chain = stage_follow(log, base.source);
    bool can_merge = chain.needs_card &&
                     chain.delta_bytes + delta->payload_bytes <= sector_bytes(delta->count) / 4;
    return !can_merge && log->head.position - chain.root > log->capacity_bytes / STAGE_SPAN_SHARE;
}

/* Appends the delta unless its base has changed since it was read, or its chain is too long. */
static int append_delta(struct store *store, struct log_record record, struct base base, bool *done)
{
    uint64_t hash = log_hash_payload(&record);
    struct base now;

    store_lock(store);
    int error = wait_for_room(store, &record);
    *done = !error && find_base(store, record.volume_sector, record.count, &now) &&
            now.source == base.source && now.map_version == base.map_version &&
            !is_too_long(&store->log, &record, base);
    if (*done) {
        error = append(store, &record, hash);
        store->counters.delta_input_bytes += sector_offset(record.count);
        store->counters.delta_output_bytes += LOG_RECORD_HEADER_BYTES + record.payload_bytes;
    }
    store_unlock(store);
    return error;
}

/* A record for a difference from `base`, in `payload`. It has no payload if that does not pay. */
static struct log_record make_delta(uint8_t *payload, const uint8_t *difference, uint32_t sector,
                                    uint32_t count, uint64_t base)
{
    size_t packed = delta_pack(payload + STAGE_BASE_BYTES, difference, count);

    store64(payload, base);
    return (struct log_record){.kind = LOG_DELTA,
                               .volume_sector = sector,
                               .count = count,
                               .payload = payload,
                               .payload_bytes = packed ? (uint32_t)(STAGE_BASE_BYTES + packed) : 0};
}

static struct log_record make_raw(const uint8_t *bytes, uint32_t sector, uint32_t count)
{
    return (struct log_record){.kind = LOG_RAW,
                               .volume_sector = sector,
                               .count = count,
                               .payload = bytes,
                               .payload_bytes = count * SECTOR_BYTES};
}

static int try_delta(struct store *store, const uint8_t *bytes, uint32_t sector, uint32_t count,
                     bool *done)
{
    uint8_t old[DELTA_MAX_BYTES];
    uint8_t payload[MAX_DELTA_PAYLOAD_BYTES];
    unsigned misses = store->delta_misses;
    struct base base;

    *done = false;
    if (count >= MIN_CARD_DELTA_SECTORS && misses >= MISSES_BEFORE_REST && misses % RETRY_EVERY) {
        store->delta_misses++;
        return 0;
    }
    store_lock(store);
    bool possible = find_base(store, sector, count, &base);
    store_unlock(store);
    /* An old version that cannot be read is no reason to refuse the new one. */
    if (!possible || store_read(store, old, sector, count) != 0)
        return 0;
    delta_xor(old, bytes, count);
    struct log_record record = make_delta(payload, old, sector, count, base.source);
    if (count >= MIN_CARD_DELTA_SECTORS)
        store->delta_misses = record.payload_bytes ? 0 : misses + 1;
    return record.payload_bytes ? append_delta(store, record, base, done) : 0;
}

int store_write(struct store *store, const uint8_t *buffer, uint32_t sector, uint32_t count)
{
    uint32_t most = log_max_sectors(&store->log);
    int error = 0;

    if (store->card_flush.is_on)
        most = min32(most, store->card_flush.most_sectors / 4);
    while (count > 0 && !error) {
        uint32_t step = min32(count, min32(most, DELTA_MAX_SECTORS));
        bool done;
        error = try_delta(store, buffer, sector, step, &done);
        if (!error && !done) {
            step = min32(count, most);
            error = append_plain(store, make_raw(buffer, sector, step));
        }
        buffer += sector_bytes(step);
        sector += step;
        count -= step;
    }
    return error;
}

int store_zero(struct store *store, uint32_t sector, uint32_t count)
{
    return append_plain(
        store, (struct log_record){.kind = LOG_ZERO, .volume_sector = sector, .count = count});
}

uint32_t store_carry(struct store *store, struct extent staged)
{
    uint8_t bytes[DELTA_MAX_BYTES];
    uint8_t payload[MAX_DELTA_PAYLOAD_BYTES];
    struct extent now;
    bool needs_card;

    if (staged.count > DELTA_MAX_SECTORS || stage_read(&store->log, staged, bytes, &needs_card))
        return 0;
    struct log_record record =
        needs_card ? make_delta(payload, bytes, staged.start, staged.count, STAGE_ON_CARD)
                   : make_raw(bytes, staged.start, staged.count);
    uint64_t hash = log_hash_payload(&record);
    record.time_ms = log_get(&store->log, stage_follow(&store->log, staged.value).root).time_ms;
    record.interval = LOG_CARRIED;
    store_lock(store);
    bool is_done = record.payload_bytes > 0 && log_has_room(&store->log, record.payload_bytes) &&
                   extents_at(&store->stage, staged.start, extent_end(staged), &now) &&
                   now.count == staged.count && now.value == staged.value;
    if (is_done) {
        log_append(&store->log, &record, hash);
        store_apply(store, &record);
    }
    store_unlock(store);
    return is_done ? LOG_RECORD_HEADER_BYTES + record.payload_bytes : 0;
}

uint64_t store_begin_flush(struct store *store)
{
    struct drain *drain = &store->drain;

    store_lock(store);
    uint64_t head = store->log.head.position;
    if (drain->is_allowed &&
        drain->bulk_sectors - drain->flushed_bulk >= log_max_sectors(&store->log))
        drain->position = head;
    drain->flushed_bulk = drain->bulk_sectors;
    store->interval = (store->interval + 1) % LOG_CARRIED;
    store_unlock(store);
    return head;
}

int store_persist(struct store *store, uint64_t up_to, const char *barrier)
{
    pthread_mutex_lock(&store->persist_lock);
    store_lock(store);
    uint64_t from = max64(store->durable.position, store->log.tail);
    uint64_t to = store->log.head.position;
    int error = store->persist_error;
    store_unlock(store);
    if (!error && from < min64(up_to, to)) {
        error = log_persist(&store->log, from, to, barrier) ? -EIO : 0;
        store_lock(store);
        store->persist_error = error;
        if (!error) {
            store->durable.position = max64(store->durable.position, to);
            log_set_mark(&store->log, store->durable);
        }
        store_unlock(store);
    }
    pthread_mutex_unlock(&store->persist_lock);
    return error;
}
