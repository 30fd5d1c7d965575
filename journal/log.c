#include "journal/log.h"

#include <stdatomic.h>
#include <xxhash.h>

enum {
    HEADER_VERSION = 8,
    HEADER_CARD_ID = 16,
    HEADER_SESSION = 24,
    HEADER_SIZE = 32,
    HEADER_CHECKSUM = 40,
    HEADER_STATE = 48,
    MARK_POSITION = 64,
    MARK_FRAME = 72,
    MARK_CHECKSUM = 80,
    MARK_END = 88,
    RING_START = 4096,

    RECORD_LINK = 8,
    RECORD_SECTOR = 12,
    RECORD_COUNT = 16,
    RECORD_SHAPE = 20, /* the kind in the top byte, the payload's length below */
    RECORD_TIME = 24,
    RECORD_INTERVAL = 28,
    RECORD_ALIGN = 8,
};

static const uint8_t magic[8] = "FATFTLNV";
static const uint8_t state_idle[8] = "finished";
static const uint8_t state_in_use[8] = "UNSAVED!";

uint32_t log_version(const struct nvram *nvram)
{
    return load32(nvram->bytes + HEADER_VERSION);
}

enum log_state log_identify(const struct nvram *nvram, struct log_owner *owner)
{
    const uint8_t *header = nvram->bytes;
    size_t length = (size_t)min64(nvram->size_bytes, RING_START);

    if (bytes_zero(header, length))
        return nvram->size_bytes < LOG_MIN_NVRAM_BYTES ? LOG_DAMAGED : LOG_BLANK;
    if (length < MARK_POSITION)
        return memcmp(header, magic, length < sizeof magic ? length : sizeof magic) ? LOG_FOREIGN
                                                                                    : LOG_DAMAGED;
    bool in_use = memcmp(header + HEADER_STATE, state_in_use, sizeof state_in_use) == 0;
    bool idle = memcmp(header + HEADER_STATE, state_idle, sizeof state_idle) == 0;
    if (memcmp(header, magic, sizeof magic) != 0)
        return in_use || idle ? LOG_DAMAGED : LOG_FOREIGN;
    if (log_version(nvram) > LOG_VERSION)
        return LOG_NEWER;
    *owner = (struct log_owner){load64(header + HEADER_CARD_ID), load64(header + HEADER_SESSION)};
    if (nvram->size_bytes < LOG_MIN_NVRAM_BYTES)
        return LOG_DAMAGED;
    /* A kill while an idle or blank NVRAM is being claimed leaves the rest half written. */
    if (idle || load64(header + HEADER_STATE) == 0)
        return LOG_IDLE;
    return in_use && load64(header + HEADER_SIZE) == nvram->size_bytes &&
                   load64(header + HEADER_CHECKSUM) == XXH3_64bits(header, HEADER_CHECKSUM)
               ? LOG_IN_USE
               : LOG_DAMAGED;
}

void log_init(struct log *log, struct nvram *nvram, struct log_owner owner)
{
    *log = (struct log){
        .nvram = nvram,
        .capacity_bytes =
            nvram ? (nvram->size_bytes - RING_START) / RECORD_ALIGN * RECORD_ALIGN : 0,
        .salt = owner.card_id + (owner.session << 40),
    };
}

int log_claim(struct log *log, struct log_owner owner)
{
    uint8_t *header = log->nvram->bytes;

    /* Stores to one cache line land in order; the fences keep the compiler to that order. */
    log_release(log);
    atomic_thread_fence(memory_order_seq_cst);
    memcpy(header, magic, sizeof magic);
    store64(header + HEADER_VERSION, LOG_VERSION);
    store64(header + HEADER_CARD_ID, owner.card_id);
    store64(header + HEADER_SESSION, owner.session);
    store64(header + HEADER_SIZE, log->nvram->size_bytes);
    store64(header + HEADER_CHECKSUM, XXH3_64bits(header, HEADER_CHECKSUM));
    atomic_thread_fence(memory_order_seq_cst);
    memcpy(header + HEADER_STATE, state_in_use, sizeof state_in_use);
    /* Before the superblock that sends recovery to this NVRAM. */
    return log->nvram->ops->persist(log->nvram, 0, MARK_POSITION, "nvram header");
}

void log_release(struct log *log)
{
    memcpy(log->nvram->bytes + HEADER_STATE, state_idle, sizeof state_idle);
}

static uint64_t mark_checksum(const struct log *log)
{
    return XXH3_64bits_withSeed(log->nvram->bytes + MARK_POSITION, MARK_CHECKSUM - MARK_POSITION,
                                log->salt);
}

void log_set_mark(struct log *log, struct log_mark mark)
{
    store64(log->nvram->bytes + MARK_POSITION, mark.position);
    store64(log->nvram->bytes + MARK_FRAME, mark.frame);
    store64(log->nvram->bytes + MARK_CHECKSUM, mark_checksum(log));
}

struct log_mark log_get_mark(const struct log *log)
{
    const uint8_t *header = log->nvram->bytes;

    if (load64(header + MARK_CHECKSUM) != mark_checksum(log))
        return (struct log_mark){0};
    return (struct log_mark){load64(header + MARK_POSITION), load64(header + MARK_FRAME)};
}

int log_persist_mark(struct log *log)
{
    /* Before a frame that is so far ahead that the older mark would be taken for a stale one. */
    return log->nvram->ops->persist(log->nvram, MARK_POSITION, MARK_END - MARK_POSITION, "mark");
}

uint32_t log_max_sectors(const struct log *log)
{
    return (uint32_t)min64(LOG_MAX_SECTORS, log->capacity_bytes / 8 / SECTOR_BYTES);
}

static uint64_t record_bytes(uint32_t payload_bytes)
{
    return round_up(LOG_RECORD_HEADER_BYTES + payload_bytes, RECORD_ALIGN);
}

static uint8_t *address(const struct log *log, uint64_t position)
{
    return log->nvram->bytes + RING_START + position % log->capacity_bytes;
}

static uint64_t room_in_lap(const struct log *log, uint64_t position)
{
    return log->capacity_bytes - position % log->capacity_bytes;
}

/* A record never wraps: one that does not fit the lap begins the next. */
static uint64_t next_position(const struct log *log, uint32_t payload_bytes)
{
    uint64_t room = room_in_lap(log, log->head.position);

    return log->head.position + (record_bytes(payload_bytes) > room ? room : 0);
}

bool log_has_room(const struct log *log, uint32_t payload_bytes)
{
    return next_position(log, payload_bytes) + record_bytes(payload_bytes) - log->tail <=
           log->capacity_bytes;
}

uint64_t log_hash_payload(const struct log_record *record)
{
    return XXH3_64bits(record->payload, record->payload_bytes);
}

static uint64_t checksum(const struct log *log, const uint8_t *header, uint64_t position,
                         uint64_t payload_hash)
{
    return XXH3_64bits_withSeed(header + RECORD_LINK, LOG_RECORD_HEADER_BYTES - RECORD_LINK,
                                payload_hash ^ (log->salt + position));
}

void log_append(struct log *log, struct log_record *record, uint64_t payload_hash)
{
    record->position = next_position(log, record->payload_bytes);
    uint8_t header[LOG_RECORD_HEADER_BYTES];

    /* An old record that shows through the gap must not be taken for the next one. */
    if (record->position != log->head.position &&
        record->position - log->head.position >= LOG_RECORD_HEADER_BYTES)
        store32(address(log, log->head.position) + RECORD_SHAPE, 0);
    store32(header + RECORD_LINK, log->head.link);
    store32(header + RECORD_SECTOR, record->volume_sector);
    store32(header + RECORD_COUNT, record->count);
    store32(header + RECORD_SHAPE, (uint32_t)record->kind << 24 | record->payload_bytes);
    store32(header + RECORD_TIME, record->time_ms);
    store32(header + RECORD_INTERVAL, record->interval);
    store64(header, checksum(log, header, record->position, payload_hash));
    nvram_store(log->nvram, (size_t)(address(log, record->position) - log->nvram->bytes),
                (struct iovec[]){{header, sizeof header},
                                 {(void *)record->payload, record->payload_bytes}});
    log->head =
        (struct log_cursor){record->position + record_bytes(record->payload_bytes), load32(header)};
}

void log_copy(struct log *copy, struct nvram *nvram, const struct log *log)
{
    *copy = *log;
    copy->nvram = nvram;
    for (uint64_t from = log->tail, step; from < log->head.position; from += step) {
        step = min64(log->head.position - from, room_in_lap(log, from));
        memcpy(address(copy, from), address(log, from), (size_t)step);
    }
}

void log_make_dirty(struct log *log, uint64_t from, uint64_t to)
{
    while (from < to) {
        volatile uint8_t *byte = address(log, from);
        *byte = *byte;
        from +=
            min64(SECTOR_BYTES - from % log->capacity_bytes % SECTOR_BYTES, room_in_lap(log, from));
    }
}

int log_persist(struct log *log, uint64_t from, uint64_t to, const char *barrier)
{
    int error = 0;

    while (from < to && !error) {
        size_t length = (size_t)min64(to - from, room_in_lap(log, from));
        error = log->nvram->ops->persist(
            log->nvram, (size_t)(address(log, from) - log->nvram->bytes), length, barrier);
        from += length;
    }
    return error;
}

struct log_record log_get(const struct log *log, uint64_t position)
{
    const uint8_t *header = address(log, position);

    return (struct log_record){
        .position = position,
        .kind = (enum log_kind)(load32(header + RECORD_SHAPE) >> 24),
        .volume_sector = load32(header + RECORD_SECTOR),
        .count = load32(header + RECORD_COUNT),
        .time_ms = load32(header + RECORD_TIME),
        .interval = load32(header + RECORD_INTERVAL),
        .payload_bytes = load32(header + RECORD_SHAPE) & 0xFFFFFF,
        .payload = header + LOG_RECORD_HEADER_BYTES,
    };
}

static bool has_header(const struct log *log, uint64_t position)
{
    return room_in_lap(log, position) >= LOG_RECORD_HEADER_BYTES &&
           load32(address(log, position) + RECORD_SHAPE) != 0;
}

bool log_verify(const struct log *log, uint64_t position)
{
    if (!has_header(log, position))
        return false;
    struct log_record record = log_get(log, position);
    const uint8_t *header = address(log, position);
    return record_bytes(record.payload_bytes) <= room_in_lap(log, position) &&
           load64(header) == checksum(log, header, position, log_hash_payload(&record));
}

static bool follows(const struct log *log, uint64_t position, uint32_t link, bool verify)
{
    if (!verify)
        return has_header(log, position) && load32(address(log, position) + RECORD_LINK) == link;
    return log_verify(log, position) && load32(address(log, position) + RECORD_LINK) == link;
}

bool log_next(const struct log *log, struct log_cursor *cursor, bool verify,
              struct log_record *record)
{
    uint64_t position = cursor->position;

    if (!follows(log, position, cursor->link, verify)) {
        position += room_in_lap(log, position);
        if (!follows(log, position, cursor->link, verify))
            return false;
    }
    *record = log_get(log, position);
    *cursor = (struct log_cursor){position + record_bytes(record->payload_bytes),
                                  load32(address(log, position))};
    return true;
}
