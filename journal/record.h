/*
 * The bytes of one record of the log; docs/format.md gives them.
 *
 * The checksum covers the whole record. Beside it the header has a short check of its own, so that
 * it can be trusted without reading a large payload, and a locator, which says in which sector of
 * the payload a bit has flipped. With those, one flipped bit can be found and put right.
 *
 * A `salt` ties a record to its place: it is the log's, plus the record's position.
 */
#ifndef FATFTL_JOURNAL_RECORD_H
#define FATFTL_JOURNAL_RECORD_H

#include "base/bytes.h"

#define LOG_RECORD_HEADER_BYTES 32U
#define LOG_MAX_SECTORS 2048U /* in a record that has a payload */

/* The interval of a record that no client wrote: it repeats older ones, so that they can go. */
#define LOG_CARRIED UINT32_MAX

enum log_kind {
    LOG_ROTTEN = 0, /* never stored: the header is damaged beyond repair */
    LOG_RAW = 1,
    LOG_DELTA = 2,
    LOG_ZERO = 3,
};

struct log_record {
    uint64_t position;
    enum log_kind kind;
    uint32_t volume_sector;
    uint32_t count;
    uint32_t time_ms;
    uint32_t interval; /* how many flushes came before it, or LOG_CARRIED */
    uint32_t payload_bytes;
    const uint8_t *payload;
};

/* What may be a record. */
struct record_place {
    const uint8_t *bytes;
    uint64_t room_bytes; /* that can be read there */
    uint64_t salt;
};

static inline uint64_t record_bytes(uint32_t payload_bytes)
{
    return round_up(LOG_RECORD_HEADER_BYTES + payload_bytes, 8);
}

void record_encode(uint8_t header[LOG_RECORD_HEADER_BYTES], const struct log_record *record,
                   uint32_t link, uint64_t salt, uint64_t payload_hash);

/* Keeps a header's bytes from being taken for a record's. */
void record_erase(uint8_t *header);

/* All but the position. The header must be sound. */
struct log_record record_decode(const uint8_t *bytes);

/* What a record repeats of the one before, and what the next must repeat of it. */
uint32_t record_link(const uint8_t *bytes);
uint32_t record_next_link(const uint8_t *bytes);

/* Whether the header is sound. That is quick, except for a record of format version 1. */
bool record_has_header(struct record_place place);

bool record_is_whole(struct record_place place);

/*
 * A whole copy, to free(), of a record that has one flipped bit; else null. The search costs
 * 4,096 hashes of the payload, so one that is longer than `most_bytes` is not searched.
 */
uint8_t *record_mend(struct record_place place, uint32_t most_bytes);

#endif
