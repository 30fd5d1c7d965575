#include "journal/stage.h"

#include <errno.h>

/* Twice the sectors of a record, so that the extents of two records never merge. */
#define SOURCES_PER_RECORD (UINT64_C(2) * LOG_MAX_SECTORS)

uint64_t stage_source(uint64_t position)
{
    return position / 8 * SOURCES_PER_RECORD;
}

uint64_t stage_position(uint64_t source)
{
    return source / SOURCES_PER_RECORD * 8;
}

static uint32_t sector_in_record(uint64_t source)
{
    return (uint32_t)(source % SOURCES_PER_RECORD);
}

static uint64_t base_of(const struct log_record *delta, uint64_t source)
{
    uint64_t base = load64(delta->payload);

    return base == STAGE_ON_CARD ? base : base + sector_in_record(source);
}

struct stage_chain stage_follow(const struct log *log, uint64_t source)
{
    struct stage_chain chain = {0};

    while (source != STAGE_ON_CARD) {
        struct log_record record = log_get(log, stage_position(source));
        chain.root = record.position;
        chain.is_lost |= log_is_lost(log, record.position);
        if (record.kind != LOG_DELTA || chain.depth > STAGE_MAX_DEPTH)
            return chain;
        chain.depth++;
        chain.delta_bytes += record.payload_bytes;
        source = base_of(&record, source);
    }
    chain.needs_card = true;
    return chain;
}

void stage_prefetch(const struct log *log, const struct extents *stage)
{
    EXTENTS_ALL (staged, stage)
        log_prefetch(log, stage_position(staged.value));
}

/* Whether a record is one that could hold these sectors at this source. */
static bool holds(const struct log_record *record, struct extent staged, uint64_t source)
{
    return (record->kind == LOG_RAW ||
            (record->kind == LOG_DELTA && record->count <= DELTA_MAX_SECTORS)) &&
           record->volume_sector + sector_in_record(source) == staged.start &&
           (uint64_t)sector_in_record(source) + staged.count <= record->count;
}

static int read_chain(const struct log *log, struct extent staged, uint8_t *buffer,
                      bool *needs_card, bool is_hasty)
{
    uint8_t difference[DELTA_MAX_BYTES];

    *needs_card = false;
    for (uint64_t source = staged.value; source != STAGE_ON_CARD;) {
        bool is_whole = log_verify(log, stage_position(source), is_hasty);
        struct log_record record = log_get(log, stage_position(source));
        const uint8_t *bytes = record.kind == LOG_RAW ? record.payload : difference;
        if (!is_whole || !holds(&record, staged, source) ||
            (record.kind == LOG_DELTA &&
             !delta_unpack(difference, record.payload + STAGE_BASE_BYTES,
                           record.payload_bytes - STAGE_BASE_BYTES, record.count))) {
            log_note_loss(log, record.position);
            return -EIO;
        }
        bytes += sector_bytes(sector_in_record(source));
        if (source == staged.value)
            memcpy(buffer, bytes, sector_bytes(staged.count));
        else
            delta_xor(buffer, bytes, staged.count);
        if (record.kind == LOG_RAW)
            return 0;
        source = base_of(&record, source);
    }
    *needs_card = true;
    return 0;
}

int stage_read(const struct log *log, struct extent staged, uint8_t *buffer, bool *needs_card)
{
    return read_chain(log, staged, buffer, needs_card, true);
}

int stage_read_afresh(const struct log *log, struct extent staged, uint8_t *buffer,
                      bool *needs_card)
{
    return read_chain(log, staged, buffer, needs_card, false);
}

const uint8_t *stage_peek(const struct log *log, uint64_t source)
{
    bool is_whole = log_verify(log, stage_position(source), true);
    struct log_record record = log_get(log, stage_position(source));

    return is_whole && record.kind == LOG_RAW
               ? record.payload + sector_bytes(sector_in_record(source))
               : NULL;
}

enum stage_state stage_verify(const struct log *log, struct extent staged)
{
    enum stage_state state = STAGE_SOUND;
    uint64_t before = log->head.position;
    uint64_t source = staged.value;

    for (uint32_t depth = 0; depth <= STAGE_MAX_DEPTH; depth++) {
        uint64_t position = stage_position(source);
        if (position < log->tail || position >= before)
            return STAGE_WRONG;
        if (!log_verify(log, position, true))
            state = STAGE_ROTTEN;
        struct log_record record = log_get(log, position);
        if (record.kind == LOG_ROTTEN)
            return position < log_get_mark(log).position ? STAGE_ROTTEN : STAGE_WRONG;
        if (!holds(&record, staged, source))
            return STAGE_WRONG;
        if (record.kind == LOG_RAW || base_of(&record, source) == STAGE_ON_CARD)
            return state;
        before = position;
        source = base_of(&record, source);
    }
    return STAGE_WRONG;
}
