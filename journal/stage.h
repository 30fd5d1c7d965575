/*
 * The stage: which sectors of the volume are in the log, as an extent map from a sector to a
 * "source", its record and its place in it.
 *
 * A delta names the source of the version before it, or the card. Deltas are applied when a sector
 * is read and never in place, so replaying the log twice does no harm.
 */
#ifndef FATFTL_JOURNAL_STAGE_H
#define FATFTL_JOURNAL_STAGE_H

#include "base/extents.h"
#include "journal/delta.h"
#include "journal/log.h"

#define STAGE_ON_CARD UINT64_MAX

/* A longer chain of deltas would make reads slow. */
#define STAGE_MAX_DEPTH 32U

/* A chain that cannot be merged into one delta spans at most this part of the log. */
#define STAGE_SPAN_SHARE 6U

/* A delta's payload is its base, then the packed difference. */
#define STAGE_BASE_BYTES 8U

/* What a staged sector depends on. */
struct stage_chain {
    uint64_t root;        /* the position of the oldest record */
    uint32_t depth;       /* how many are deltas */
    uint32_t delta_bytes; /* in their payloads */
    bool needs_card;
    bool is_lost; /* a record is known to be damaged beyond repair */
};

uint64_t stage_source(uint64_t position);
uint64_t stage_position(uint64_t source);
struct stage_chain stage_follow(const struct log *log, uint64_t source);

/* Before a walk of its records, which would wait for memory at each header in turn. */
void stage_prefetch(const struct log *log, const struct extents *stage);

/*
 * Reads staged sectors. If `*needs_card` they are still to be XORed with the card's. -EIO if a
 * record that they depend on is damaged beyond repair, which the log's `mends` is told.
 */
int stage_read(const struct log *log, struct extent staged, uint8_t *buffer, bool *needs_card);

/* Likewise, but it checks even those records that were found whole a moment ago. */
int stage_read_afresh(const struct log *log, struct extent staged, uint8_t *buffer,
                      bool *needs_card);

/* The bytes at a source, if its record is whole and holds them as they are; else null. */
const uint8_t *stage_peek(const struct log *log, uint64_t source);

enum stage_state {
    STAGE_SOUND,
    STAGE_ROTTEN, /* the log had a record for these sectors, and it has been damaged since */
    STAGE_WRONG,  /* this log never had it */
};

/* Judges every record that an extent depends on. */
enum stage_state stage_verify(const struct log *log, struct extent staged);

#endif
