/*
 * The oracle of promises 4 and 5: what each file was given, what of it was fsynced, and when.
 *
 * A file's name, long or short, begins with its number in five digits. Each word of its content
 * tells the file, the place in it and the write that it came from, so data is recognised under any
 * name, and stray data says where it came from.
 */
#ifndef FATFTL_TESTS_CRASH_LEDGER_H
#define FATFTL_TESTS_CRASH_LEDGER_H

#include "tests/support/audit.h"

#define WORD_BYTES 8U
#define LEDGER_NAME_FORMAT "%05u"

struct words {
    ARRAY_OF(uint64_t);
};

/* An fsync whose data the card may still lack. */
struct recent_sync {
    uint64_t time_ms;
    uint32_t stamp;
    size_t newer_bytes; /* appended to any file since, and fsynced */
    size_t words;
};

struct ledger_file {
    struct words latest;
    struct words synced;
    struct {
        ARRAY_OF(struct recent_sync);
    } recent;
    size_t due_words; /* the card must hold these, but for a last partial page */
    bool has_shrunk;
    size_t kept_words;  /* the least that it has shrunk to */
    bool is_stray;      /* a recovery left it with other bytes than its own, as it may */
    uint32_t synced_at; /* the stamp at its last fsync */
    bool is_moving;     /* the disk may show it under no name, so it may come back in pieces */
    bool is_spliced;    /* it has unsynced clusters that the disk's FAT never showed as free */
};

/* All zeros is empty. Files are numbered from 1. Lengths and offsets are whole words. */
struct ledger {
    ARRAY_OF(struct ledger_file);
    uint32_t stamp; /* counts writes */
    uint64_t now_ms;
};

void ledger_free(struct ledger *ledger);

/* The number that a name begins with; 0 if none. */
unsigned ledger_number(const char *name);
struct ledger_file *ledger_file(const struct ledger *ledger, unsigned number);
unsigned ledger_create(struct ledger *ledger);

/* Call these before the act. The first returns the bytes to write, good until the next call. */
const void *ledger_write(struct ledger *ledger, unsigned number, size_t length_bytes,
                         size_t offset);
void ledger_shrink(struct ledger *ledger, unsigned number, size_t size_bytes);

/* Call these after the act. The second is for when the client has sent and flushed everything. */
void ledger_sync(struct ledger *ledger, unsigned number);
void ledger_sync_all(struct ledger *ledger);

/* Makes due what was synced 10 s or `nvram_bytes` of data ago, and says if there was any. */
bool ledger_age(struct ledger *ledger, uint64_t now_ms, size_t nvram_bytes);

/* Carries on from what a recovery left on the volume. */
void ledger_resume(struct ledger *ledger, const struct audit *audit);

/* Fails unless every fsynced byte is in a file, and no file shows older bytes of another. */
void ledger_judge_volume(const struct ledger *ledger, const struct audit *audit);

/* Null if every due byte is in a file; else what is missing, in words. */
const char *ledger_missing_due(const struct ledger *ledger, const struct audit *audit,
                               uint32_t page_bytes);

#endif
