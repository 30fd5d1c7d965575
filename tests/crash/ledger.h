/*
 * The oracle of promises 4 and 5: each file's name, size and bytes, what of them was fsynced, and
 * what has fallen due on the bare card. findings.h holds a disk against it.
 *
 * Each word of a file's content tells the file, the place in it and the write that it came from, so
 * data is recognised under any name, and stray data says where it came from. A name, long or short,
 * begins with the file's number in five digits, unless it is a camera's temporary one.
 */
#ifndef FATFTL_TESTS_CRASH_LEDGER_H
#define FATFTL_TESTS_CRASH_LEDGER_H

#include "tests/support/audit.h"
#include "tests/support/client.h"

#define WORD_BYTES 8U
#define LEDGER_NAME_FORMAT "%05u"

/* By promise 5, the card has new data and names after the first, and all else after the second. */
#define CARD_LAG_MS 10000U
#define CARD_LAZY_LAG_MS 310000U

struct words {
    ARRAY_OF(uint64_t);
};

struct origin {
    unsigned number; /* 16 bits */
    uint32_t stamp;  /* 24 bits */
    size_t index;    /* 24 bits */
};

/* The two are inverses modulo 2^64. Scrambling keeps file data from compressing. */
#define SCRAMBLE UINT64_C(0x9E3779B97F4A7C15)
#define UNSCRAMBLE UINT64_C(0xF1DE83E19937733D)

static inline struct origin origin_of(uint64_t word)
{
    word *= UNSCRAMBLE;
    word = (word ^ word >> 32) * UNSCRAMBLE;
    return (struct origin){(unsigned)(word >> 48), word >> 24 & 0xFFFFFF, word & 0xFFFFFF};
}

/* An fsync whose data the card may still lack. */
struct recent_sync {
    uint64_t time_ms;
    uint32_t stamp;
    size_t newer_bytes; /* appended to any file since, and fsynced */
    size_t words;
};

/* Words that a truncation took before any fsync: those of these writes, from an index on. */
struct unsynced_tail {
    uint32_t after_stamp;
    uint32_t last_stamp;
    size_t index;
};

struct ledger_file {
    char *path;        /* as the client knows it; null once the file is deleted, or a stray */
    bool is_named;     /* the disk has that path, flushed, */
    uint64_t named_ms; /* since this time */
    bool name_is_due;  /* on the card */

    size_t size_bytes;  /* more than `latest` if it was pre-allocated */
    size_t least_bytes; /* of the sizes that it has had since its last fsync */
    size_t most_bytes;

    struct words latest;
    struct words synced;
    uint32_t synced_at; /* the stamp at its last fsync */
    struct {
        ARRAY_OF(struct recent_sync);
    } recent;
    struct unsynced_tails {
        ARRAY_OF(struct unsynced_tail);
    } tails;
    size_t due_words;   /* the card must hold these, but for a last partial page */
    struct words aging; /* a copy of `synced`, */
    uint64_t aging_ms;  /* taken at this time, */
    struct words aged;  /* and the copy before: the card may hold nothing older */
    bool fell_due;      /* something of it did, at the last ledger_age */

    bool is_in_place;    /* it is being recorded within a size that it had already, */
    uint32_t pass_stamp; /* by writes after this one, */
    size_t pass_words;   /* which have got this far */

    bool is_growing;   /* it has grown since its last fsync, */
    uint64_t grown_ms; /* first at this time, */
    bool may_inherit;  /* and once while another file was shrinking */

    bool has_shrunk;
    bool is_shrinking; /* it has shrunk since its last fsync, so its entry may not say so */
    size_t kept_words; /* the least that it has shrunk to */
    bool is_stray;     /* a recovery left it with other bytes than its own, as it may */
    bool is_moving;    /* the disk may show it under no name, so it may come back in pieces */
    bool is_reordered; /* it was overwritten past its fsynced size, so its data is out of order */
    bool is_spliced;   /* it has unsynced clusters that the disk's FAT never showed as free */
};

/* All zeros is empty. Files are numbered from 1. Lengths and offsets are whole words. */
struct ledger {
    ARRAY_OF(struct ledger_file);
    const struct client_node *root; /* of the driver's tree, while one is mounted */
    uint32_t stamp;                 /* counts writes */
    uint64_t now_ms;
    uint64_t started_ms; /* when the engine last started, and with it the lazy lag */
    bool is_freeing;     /* the disk cannot tell some freed bytes from a nameless file's */
    bool has_leftovers;  /* nor those of an earlier filesystem, */
    bool has_fallocated; /* nor a chain's unwritten end from data that a stale size leaves out */
};

void ledger_free(struct ledger *ledger);

/* The number that a name begins with; 0 if none. */
unsigned ledger_number(const char *name);

/* The number of the file that has this path; 0 if none. */
unsigned ledger_find(const struct ledger *ledger, const char *path);

/* Null if there is none. */
struct ledger_file *ledger_file(const struct ledger *ledger, unsigned number);

/* Whether an fsync of its file came after a word was written, and before it was cut off. */
bool ledger_was_synced(const struct ledger_file *file, struct origin origin);

/* Call these before the act. A new file gets the number `count` + 1. */
unsigned ledger_create(struct ledger *ledger, const char *path);
void ledger_extend(struct ledger *ledger, unsigned number, size_t size_bytes);
void ledger_shrink(struct ledger *ledger, unsigned number, size_t size_bytes);
void ledger_remove(struct ledger *ledger, unsigned number);

/* For a rename of the file, or of a directory above it. */
void ledger_rename(struct ledger *ledger, unsigned number, const char *path);

/* The file is about to be recorded from its start, over what it holds. */
void ledger_rewind(struct ledger *ledger, unsigned number);

/* Returns the bytes to write, good until the next call. */
const void *ledger_write(struct ledger *ledger, unsigned number, size_t length_bytes,
                         size_t offset);

/* Call these after the act. An fsync need not write the name, so `disk` is asked whether it did. */
void ledger_sync(struct ledger *ledger, unsigned number, const struct disk *disk);
void ledger_sync_name(struct ledger *ledger, unsigned number);

/* The client has sent and flushed everything. */
void ledger_sync_all(struct ledger *ledger);

/* Makes due what the card has had time for, and says if there was any. */
bool ledger_age(struct ledger *ledger, uint64_t now_ms, size_t nvram_bytes);

/* After a recovery: every file is a stray until it is kept, with the path and words that it has. */
void ledger_recover(struct ledger *ledger);
void ledger_keep(struct ledger *ledger, unsigned number, const char *path, const uint64_t *words,
                 size_t count);
void ledger_drop_strays(struct ledger *ledger);

#endif
