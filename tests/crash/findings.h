/* The files that a disk holds, with their content, and how they compare with the ledger. */
#ifndef FATFTL_TESTS_CRASH_FINDINGS_H
#define FATFTL_TESTS_CRASH_FINDINGS_H

#include "tests/crash/ledger.h"

struct found {
    const struct audit *audit;
    const struct audit_file *file;
    unsigned number; /* by its name or, if that is a temporary one, its first word; else 0 */
    size_t count;    /* of its words */
    uint64_t first_word;
};

/* Only what a reader that follows the specification finds. */
struct findings {
    ARRAY_OF(struct found);
};

struct findings findings_read(const struct audit *audit);
void findings_free(struct findings *findings);

/* The content, good until the next call. */
const uint64_t *found_words(const struct found *found);

/* Whether a word was written to this place of this file, at any time. */
static inline bool word_belongs(uint64_t word, unsigned number, size_t index)
{
    struct origin origin = origin_of(word);

    return origin.number == number && origin.index == index;
}

/* What is sought of a file. */
struct wanted {
    unsigned number;
    const struct words *likely; /* only to compare faster */
    bool is_oldest;             /* no word may be older than the likely one */
    uint32_t after_stamp;       /* nor as old as this */
    const char *path;           /* null for any */
};

/* How many words from the start are as wanted. */
size_t found_count(const struct found *found, struct wanted wanted);

/* The found file that has the most of them, and how many. Null if none has the path, or a word. */
const struct found *findings_best(const struct findings *findings, struct wanted wanted,
                                  size_t *words);

/* Makes the ledger carry on from what a recovery left on the volume. */
void findings_resume(struct ledger *ledger, const struct audit *audit);

#endif
