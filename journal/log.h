/*
 * The log: a ring of records that fills the NVRAM. docs/format.md gives the bytes.
 *
 * A position counts bytes from the start of the session and never wraps. A record's checksum is
 * salted with its position and the session, and the record repeats part of the checksum before it,
 * so neither an earlier lap nor a record that outlived a lost one can replay.
 *
 * An NVRAM can rot, so nothing in it is used unchecked. One flipped bit is put right (mends.h).
 *
 * The caller locks. Records between the tail and the head never change, and need no lock to read.
 */
#ifndef FATFTL_JOURNAL_LOG_H
#define FATFTL_JOURNAL_LOG_H

#include "journal/mends.h"
#include "journal/record.h"
#include "nvram/nvram.h"

#define LOG_VERSION 2U
#define LOG_MIN_NVRAM_BYTES (64U << 10)

/* Whose changes an NVRAM holds. */
struct log_owner {
    uint64_t card_id;
    uint64_t session; /* counts the card's starts that did not resume an earlier log */
};

enum log_state {
    LOG_BLANK,
    LOG_FOREIGN,
    LOG_NEWER,
    LOG_DAMAGED,
    LOG_IDLE,
    LOG_IN_USE,
};

/* A point in the log, with what the next record must repeat. */
struct log_cursor {
    uint64_t position;
    uint32_t link;
};

/* How far the log and the card's journal are known to have been durable. */
struct log_mark {
    uint64_t position;
    uint64_t frame;
};

struct log {
    struct nvram *nvram;
    struct mends *mends;
    uint64_t capacity_bytes;
    uint64_t salt;
    uint64_t tail;
    struct log_cursor head;
};

/* `owner` is set for an idle or in-use NVRAM. */
enum log_state log_identify(const struct nvram *nvram, struct log_owner *owner);

/* Of an idle, in-use or newer NVRAM. */
uint32_t log_version(const struct nvram *nvram);

/* Sets up an empty log in memory. Without `mends`, it mends nothing. */
void log_init(struct log *log, struct nvram *nvram, struct log_owner owner, struct mends *mends);

/* Puts the records between the tail and the head in an NVRAM of the same size, for reading. */
void log_copy(struct log *copy, struct nvram *nvram, const struct log *log);

/* Writes the NVRAM's header, durably. */
int log_claim(struct log *log, struct log_owner owner);

/* Says in the header that nothing is unsaved. Losing that to a power cut does no harm. */
void log_release(struct log *log);

/* The mark is stored only once it is true, so it may become durable at any time. Zeros if none. */
void log_set_mark(struct log *log, struct log_mark mark);
struct log_mark log_get_mark(const struct log *log);
int log_persist_mark(struct log *log);

uint32_t log_max_sectors(const struct log *log);
bool log_has_room(const struct log *log, uint32_t payload_bytes);

/* The slow part of appending, apart so that it can be done without the lock. */
uint64_t log_hash_payload(const struct log_record *record);

/* Needs room. Sets the record's position. */
void log_append(struct log *log, struct log_record *record, uint64_t payload_hash);

/* After a failed sync, the kernel can hold pages as clean that never reached the disk. */
void log_make_dirty(struct log *log, uint64_t from, uint64_t to);

int log_persist(struct log *log, uint64_t from, uint64_t to, const char *barrier);

/* Decodes a record that was appended or replayed. Only its header is checked. */
struct log_record log_get(const struct log *log, uint64_t position);

/* Only a hint to the processor: log_get is about to be asked for this record. */
void log_prefetch(const struct log *log, uint64_t position);

/*
 * Whether that record is whole, or could be mended; log_get then gives what to use. With
 * `is_hasty`, a check since the last mends_forget_whole counts.
 */
bool log_verify(const struct log *log, uint64_t position, bool is_hasty);

/* Whether that has been tried, and has failed. It reads nothing. */
bool log_is_lost(const struct log *log, uint64_t position);

/* Says, once, that a record was needed and is not whole. */
void log_note_loss(const struct log *log, uint64_t position);

/*
 * Steps over the record that follows `cursor`, if there is one. Without `verify` there must be, so
 * false means that its header has rotted. With it, a record counts only if it is whole, or else if
 * its header is sound and the mark shows that it once was.
 */
bool log_next(const struct log *log, struct log_cursor *cursor, bool verify,
              struct log_record *record);

/* Moves a cursor that is stuck before the mark to the next whole record, or else to the mark. */
void log_skip_damage(const struct log *log, struct log_cursor *cursor);

#endif
