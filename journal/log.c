#include "journal/log.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <xxhash.h>

#include "base/hash.h"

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
    RECORD_ALIGN = 8,
};

static const uint8_t magic[8] = "FATFTLNV";
static const uint8_t state_idle[8] = "finished";
static const uint8_t state_in_use[8] = "UNSAVED!";

/* Past the mark, a record that is not whole is usually a torn one, and not worth a long search. */
#define MAX_DOUBTFUL_BYTES 4096U

static bool is_sealed(const uint8_t *header)
{
    return load64(header + HEADER_CHECKSUM) == XXH3_64bits(header, HEADER_CHECKSUM);
}

/* Copies the start of the NVRAM, with one flipped bit put right. */
static void read_header(const struct nvram *nvram, uint8_t header[MARK_POSITION])
{
    memset(header, 0, MARK_POSITION);
    memcpy(header, nvram->bytes, (size_t)min64(nvram->size_bytes, MARK_POSITION));
    for (unsigned bit = 0; bit < HEADER_STATE * 8 && !is_sealed(header); bit++) {
        header[bit / 8] ^= (uint8_t)(1U << bit % 8);
        if (!is_sealed(header))
            header[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
    if (__builtin_popcountll(load64(header + HEADER_STATE) ^ load64(state_in_use)) == 1)
        memcpy(header + HEADER_STATE, state_in_use, sizeof state_in_use);
    if (__builtin_popcountll(load64(header + HEADER_STATE) ^ load64(state_idle)) == 1)
        memcpy(header + HEADER_STATE, state_idle, sizeof state_idle);
}

uint32_t log_version(const struct nvram *nvram)
{
    uint8_t header[MARK_POSITION];

    read_header(nvram, header);
    return load32(header + HEADER_VERSION);
}

enum log_state log_identify(const struct nvram *nvram, struct log_owner *owner)
{
    uint8_t header[MARK_POSITION];
    size_t length = (size_t)min64(nvram->size_bytes, RING_START);

    if (bytes_zero(nvram->bytes, length))
        return nvram->size_bytes < LOG_MIN_NVRAM_BYTES ? LOG_DAMAGED : LOG_BLANK;
    read_header(nvram, header);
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
    return in_use && load64(header + HEADER_SIZE) == nvram->size_bytes && is_sealed(header)
               ? LOG_IN_USE
               : LOG_DAMAGED;
}

void log_init(struct log *log, struct nvram *nvram, struct log_owner owner, struct mends *mends)
{
    *log = (struct log){
        .nvram = nvram,
        .mends = mends,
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
    return hash_bulk(record->payload, record->payload_bytes);
}

void log_append(struct log *log, struct log_record *record, uint64_t payload_hash)
{
    record->position = next_position(log, record->payload_bytes);
    uint8_t header[LOG_RECORD_HEADER_BYTES];

    /* An old record that shows through the gap must not be taken for the next one. */
    if (record->position != log->head.position &&
        record->position - log->head.position >= LOG_RECORD_HEADER_BYTES)
        record_erase(address(log, log->head.position));
    record_encode(header, record, log->head.link, log->salt + record->position, payload_hash);
    nvram_store(log->nvram, (size_t)(address(log, record->position) - log->nvram->bytes),
                (struct iovec[]){{header, sizeof header},
                                 {(void *)record->payload, record->payload_bytes}});
    log->head = (struct log_cursor){record->position + record_bytes(record->payload_bytes),
                                    record_next_link(header)};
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

static struct record_place place_of(const struct log *log, uint64_t position)
{
    return (struct record_place){address(log, position), room_in_lap(log, position),
                                 log->salt + position};
}

/* A record's bytes, mended if its header needs that; null if the header is beyond it. */
static const uint8_t *find_bytes(const struct log *log, uint64_t position)
{
    struct record_place place = place_of(log, position);
    const struct mend *known = mends_find(log->mends, place.salt);

    if (known && known->copy)
        return known->copy;
    if (record_has_header(place))
        return place.bytes;
    return known ? NULL : mends_add(log->mends, place.salt, record_mend(place, UINT32_MAX));
}

static struct log_record decode(const uint8_t *bytes, uint64_t position)
{
    struct log_record record =
        bytes ? record_decode(bytes) : (struct log_record){.kind = LOG_ROTTEN};

    record.position = position;
    return record;
}

struct log_record log_get(const struct log *log, uint64_t position)
{
    return decode(find_bytes(log, position), position);
}

void log_prefetch(const struct log *log, uint64_t position)
{
    __builtin_prefetch(address(log, position));
}

bool log_verify(const struct log *log, uint64_t position, bool is_hasty)
{
    struct record_place place = place_of(log, position);
    const struct mend *known = mends_find(log->mends, place.salt);

    if (known)
        return known->copy;
    if (is_hasty && mends_was_whole(log->mends, place.salt))
        return true;
    if (record_is_whole(place)) {
        mends_note_whole(log->mends, place.salt);
        return true;
    }
    return mends_add(log->mends, place.salt, record_mend(place, UINT32_MAX));
}

bool log_is_lost(const struct log *log, uint64_t position)
{
    const struct mend *known = mends_find(log->mends, log->salt + position);

    return known && (!known->copy || known->is_lost);
}

void log_note_loss(const struct log *log, uint64_t position)
{
    mends_note_loss(log->mends, log->salt + position);
}

/*
 * Each of these gives the bytes of the record at `position`, if it follows the one with that link.
 * They remember nothing of any other, since its place may be written next.
 */
typedef const uint8_t *follower(const struct log *log, uint64_t position, uint32_t link);

/* The link is part of the checksum before, which no header's own check covers. */
static const uint8_t *follow_header(const struct log *log, uint64_t position, uint32_t link)
{
    struct record_place place = place_of(log, position);

    return record_has_header(place) && __builtin_popcount(record_link(place.bytes) ^ link) <= 1
               ? find_bytes(log, position)
               : NULL;
}

static const uint8_t *follow_whole(const struct log *log, uint64_t position, uint32_t link)
{
    struct record_place place = place_of(log, position);

    if (!record_is_whole(place) || record_link(place.bytes) != link)
        return NULL;
    mends_note_whole(log->mends, place.salt);
    return place.bytes;
}

static const uint8_t *follow_mended(const struct log *log, uint64_t position, uint32_t link)
{
    struct record_place place = place_of(log, position);

    if (place.room_bytes < LOG_RECORD_HEADER_BYTES ||
        __builtin_popcount(record_link(place.bytes) ^ link) > 1)
        return NULL;
    bool was_whole = position < log_get_mark(log).position;
    uint8_t *copy = record_mend(place, was_whole ? UINT32_MAX : MAX_DOUBTFUL_BYTES);
    if (copy && record_link(copy) == link)
        return mends_add(log->mends, place.salt, copy);
    free(copy);
    return NULL;
}

static const uint8_t *follow_damaged(const struct log *log, uint64_t position, uint32_t link)
{
    const uint8_t *bytes =
        position < log_get_mark(log).position ? follow_header(log, position, link) : NULL;

    if (bytes)
        log_note_loss(log, position);
    return bytes;
}

/* The next record is at the cursor, or else at the start of the next lap. */
static bool step(const struct log *log, struct log_cursor *cursor, follower *follow,
                 struct log_record *record)
{
    uint64_t position = cursor->position;
    const uint8_t *bytes = follow(log, position, cursor->link);

    if (!bytes) {
        position += room_in_lap(log, position);
        bytes = follow(log, position, cursor->link);
    }
    if (!bytes)
        return false;
    *record = decode(bytes, position);
    *cursor = (struct log_cursor){position + record_bytes(record->payload_bytes),
                                  record_next_link(bytes)};
    return true;
}

bool log_next(const struct log *log, struct log_cursor *cursor, bool verify,
              struct log_record *record)
{
    return step(log, cursor, verify ? follow_whole : follow_header, record) ||
           step(log, cursor, follow_mended, record) ||
           (verify && step(log, cursor, follow_damaged, record));
}

void log_skip_damage(const struct log *log, struct log_cursor *cursor)
{
    uint64_t end = log_get_mark(log).position;

    log_note_loss(log, cursor->position);
    do
        cursor->position += RECORD_ALIGN;
    while (cursor->position < end && !record_is_whole(place_of(log, cursor->position)));
    if (room_in_lap(log, cursor->position) >= LOG_RECORD_HEADER_BYTES)
        cursor->link = record_link(address(log, cursor->position));
}
