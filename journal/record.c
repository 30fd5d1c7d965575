#include "journal/record.h"

#include <xxhash.h>

#include "base/hash.h"
#include "base/memory.h"

enum {
    AT_LINK = 8,
    AT_SECTOR = 12,
    AT_COUNT = 16, /* with a payload: 12 bits of count, 8 of locator, 12 of check */
    AT_SHAPE = 20, /* the kind in the top byte, the payload's length below */
    AT_TIME = 24,
    AT_INTERVAL = 28,

    COUNT_MASK = 0xFFF,
    LOCATOR_SHIFT = 12,
    CHECK_SHIFT = 20,
    BASE_BYTES = 8, /* of a delta's payload, which the header's check covers too */
};

/* Larger records are bulk data, for which a locator would cost speed. */
#define MAX_LOCATED_BYTES (255U * SECTOR_BYTES)

static enum log_kind kind_of(const uint8_t *header)
{
    return (enum log_kind)(load32(header + AT_SHAPE) >> 24);
}

static uint32_t length_of(const uint8_t *header)
{
    return load32(header + AT_SHAPE) & 0xFFFFFF;
}

static uint32_t locator(const uint8_t *payload, uint32_t length)
{
    return length > SECTOR_BYTES && length <= MAX_LOCATED_BYTES ? hash_locator(payload, length) : 0;
}

/* A fold, so that no single flip escapes it. */
static uint32_t header_check(const uint8_t *header, const uint8_t *payload, uint64_t salt)
{
    uint64_t sum = load64(header + AT_LINK) ^ load64(header + AT_TIME) ^
                   (load64(header + AT_COUNT) & ~((uint64_t)COUNT_MASK << CHECK_SHIFT)) ^
                   (kind_of(header) == LOG_DELTA ? load64(payload) : 0) ^
                   salt * UINT64_C(0x9E3779B97F4A7C15);
    uint32_t check = 0;

    for (; sum; sum >>= 12)
        check ^= (uint32_t)(sum & COUNT_MASK);
    return check;
}

static uint64_t checksum(const uint8_t *header, uint64_t salt, uint64_t payload_hash)
{
    return XXH3_64bits_withSeed(header + AT_LINK, LOG_RECORD_HEADER_BYTES - AT_LINK,
                                payload_hash ^ salt);
}

void record_encode(uint8_t header[LOG_RECORD_HEADER_BYTES], const struct log_record *record,
                   uint32_t link, uint64_t salt, uint64_t payload_hash)
{
    store32(header + AT_LINK, link);
    store32(header + AT_SECTOR, record->volume_sector);
    store32(header + AT_COUNT, record->count | locator(record->payload, record->payload_bytes)
                                                   << LOCATOR_SHIFT);
    store32(header + AT_SHAPE, (uint32_t)record->kind << 24 | record->payload_bytes);
    store32(header + AT_TIME, record->time_ms);
    store32(header + AT_INTERVAL, record->interval);
    if (record->kind != LOG_ZERO)
        store32(header + AT_COUNT, load32(header + AT_COUNT) |
                                       header_check(header, record->payload, salt) << CHECK_SHIFT);
    store64(header, checksum(header, salt, payload_hash));
}

void record_erase(uint8_t *header)
{
    store32(header + AT_SHAPE, 0);
}

struct log_record record_decode(const uint8_t *bytes)
{
    return (struct log_record){
        .kind = kind_of(bytes),
        .volume_sector = load32(bytes + AT_SECTOR),
        .count = load32(bytes + AT_COUNT) & (kind_of(bytes) == LOG_ZERO ? UINT32_MAX : COUNT_MASK),
        .time_ms = load32(bytes + AT_TIME),
        .interval = load32(bytes + AT_INTERVAL),
        .payload_bytes = length_of(bytes),
        .payload = bytes + LOG_RECORD_HEADER_BYTES,
    };
}

uint32_t record_link(const uint8_t *bytes)
{
    return load32(bytes + AT_LINK);
}

uint32_t record_next_link(const uint8_t *bytes)
{
    return load32(bytes);
}

static bool is_possible(const uint8_t *header, uint64_t room_bytes)
{
    if (room_bytes < LOG_RECORD_HEADER_BYTES || record_bytes(length_of(header)) > room_bytes)
        return false;
    struct log_record record = record_decode(header);
    if (record.kind == LOG_ZERO)
        return record.payload_bytes == 0;
    return record.count > 0 && record.count <= LOG_MAX_SECTORS &&
           (record.kind == LOG_RAW ? record.payload_bytes == sector_bytes(record.count)
                                   : record.kind == LOG_DELTA && record.payload_bytes > BASE_BYTES);
}

static bool matches(const uint8_t *header, const uint8_t *payload, uint64_t salt)
{
    return load64(header) == checksum(header, salt, hash_bulk(payload, length_of(header)));
}

bool record_is_whole(struct record_place place)
{
    return is_possible(place.bytes, place.room_bytes) &&
           matches(place.bytes, place.bytes + LOG_RECORD_HEADER_BYTES, place.salt);
}

bool record_has_header(struct record_place place)
{
    const uint8_t *header = place.bytes;

    if (!is_possible(header, place.room_bytes))
        return false;
    uint32_t count = load32(header + AT_COUNT);
    if (kind_of(header) != LOG_ZERO &&
        count >> CHECK_SHIFT == header_check(header, header + LOG_RECORD_HEADER_BYTES, place.salt))
        return true;
    return (kind_of(header) == LOG_ZERO || count <= COUNT_MASK) && record_is_whole(place);
}

static uint8_t *copy_record(const uint8_t *header, const uint8_t *payload)
{
    uint8_t *copy = memory_zeroed((size_t)record_bytes(length_of(header)), 1);

    memcpy(copy, header, LOG_RECORD_HEADER_BYTES);
    memcpy(copy + LOG_RECORD_HEADER_BYTES, payload, length_of(header));
    return copy;
}

static void flip(uint8_t *bytes, uint32_t bit)
{
    bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

static uint8_t *mend_header(struct record_place place)
{
    const uint8_t *payload = place.bytes + LOG_RECORD_HEADER_BYTES;
    uint8_t header[LOG_RECORD_HEADER_BYTES];
    uint32_t hashed_bytes = UINT32_MAX;
    uint64_t hash = 0;

    memcpy(header, place.bytes, sizeof header);
    for (uint32_t bit = 0; bit < sizeof header * 8; flip(header, bit++)) {
        flip(header, bit);
        if (!is_possible(header, place.room_bytes))
            continue;
        if (length_of(header) != hashed_bytes) {
            hashed_bytes = length_of(header);
            hash = hash_bulk(payload, hashed_bytes);
        }
        if (load64(header) == checksum(header, place.salt, hash))
            return copy_record(header, payload);
    }
    return NULL;
}

static uint8_t *mend_payload(struct record_place place)
{
    uint32_t length = length_of(place.bytes);
    uint8_t *copy = copy_record(place.bytes, place.bytes + LOG_RECORD_HEADER_BYTES);
    uint8_t *payload = copy + LOG_RECORD_HEADER_BYTES;
    uint32_t stored = load32(copy + AT_COUNT) >> LOCATOR_SHIFT & UINT8_MAX;
    uint32_t start = (locator(payload, length) ^ stored) * SECTOR_BYTES;

    for (uint32_t bit = start * 8; bit < min32(start + SECTOR_BYTES, length) * 8;
         flip(payload, bit++)) {
        flip(payload, bit);
        if (matches(copy, payload, place.salt))
            return copy;
    }
    free(copy);
    return NULL;
}

uint8_t *record_mend(struct record_place place, uint32_t most_bytes)
{
    if (place.room_bytes < LOG_RECORD_HEADER_BYTES)
        return NULL;
    uint8_t *copy = mend_header(place);
    if (copy || !is_possible(place.bytes, place.room_bytes) || kind_of(place.bytes) == LOG_ZERO ||
        length_of(place.bytes) > min32(most_bytes, MAX_LOCATED_BYTES))
        return copy;
    return mend_payload(place);
}
