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
};

uint64_t stage_source(uint64_t position);
uint64_t stage_position(uint64_t source);
struct stage_chain stage_follow(const struct log *log, uint64_t source);

/* Reads staged sectors. If `*needs_card` they are still to be XORed with the card's. */
int stage_read(const struct log *log, struct extent staged, uint8_t *buffer, bool *needs_card);

/* The bytes at a source, if its record holds them as they are; else null. */
const uint8_t *stage_peek(const struct log *log, uint64_t source);

/* Whether every record that an extent depends on is sound, in the log, and for those sectors. */
bool stage_verify(const struct log *log, struct extent staged);

#endif
