/*
 * Reads a FAT32 or exFAT volume and says what is wrong with it. It shares no code with the engine's
 * fs/, which it is there to judge, and is itself tested against fsck.fat, fsck.exfat and mtools.
 */
#ifndef FATFTL_TESTS_SUPPORT_AUDIT_H
#define FATFTL_TESTS_SUPPORT_AUDIT_H

#include "tests/support/exfat_upcase.h"
#include "tests/support/runs.h"

enum flaw {
    FLAW_CROSS_LINK,   /* a cluster is reached twice, by a loop too */
    FLAW_BROKEN_CHAIN, /* a chain meets a free, bad or impossible cluster */
    FLAW_SHORT_CHAIN,  /* a size needs more clusters than the chain has */
    FLAW_LONG_CHAIN,   /* or fewer */
    FLAW_LOST_CHAIN,   /* clusters in use that no entry reaches */
    FLAW_END_MARK,     /* entries follow an end-of-directory mark */
    FLAW_ORPHAN_NAME,  /* pieces of a long name with no entry */
    FLAW_BAD_ENTRY,    /* an impossible or repeated name, a directory with a size, wrong dots */
    FLAW_FATS_DIFFER,  /* or exFAT's two boot regions */
    FLAW_DIRTY,
    FLAW_FREE_COUNT,
    FLAW_UNMARKED, /* exFAT's bitmap shows a file's cluster as free */
    FLAW_CHECKSUM, /* of an entry set */
    FLAW_UPCASE,   /* the up-case table is damaged, or a name's hash does not follow from it */
};

#define FLAW_BIT(flaw) (1U << (flaw))

struct audit_file {
    char *path;    /* UTF-8, such as "/DCIM/Clip 1.mp4"; the root's is "" */
    size_t parent; /* its index in `files` */
    bool is_directory;
    bool past_end_mark; /* so a reader that follows the specification does not find it */
    uint8_t attributes;
    uint32_t size_bytes;
    uint32_t created; /* FAT's date << 16 | time */
    uint32_t modified;
    struct runs clusters; /* as far as the chain is sound and its own */
    uint32_t slot;        /* of the short entry in its directory */
    uint32_t name_slots;  /* that the long name takes before it */
    uint64_t entry;       /* where the short entry is on the disk */

    /* Of exFAT, where `slot` and `entry` are the set's first and `name_slots` follow it. */
    uint64_t length_bytes; /* `size_bytes` stops at 4 GiB */
    uint64_t valid_bytes;  /* the rest reads as zeros */
    bool is_chained;
    bool is_unmarked; /* the bitmap shows some of its clusters as free */
};

struct audit {
    struct disk disk;
    struct fat32_layout layout;
    struct {
        ARRAY_OF(struct audit_file);
    } files;        /* the root first, and a directory before its content */
    char label[12]; /* from the root directory, or "" */
    uint32_t free_clusters;
    unsigned flaws;     /* a FLAW_BIT for each kind found */
    char summary[1024]; /* the first flaw of each kind, in words */

    /* Of exFAT. */
    struct runs tables; /* the bitmap's clusters, then the up-case table's */
    struct upcase upcase;
    uint32_t hidden_clusters; /* of a stopped card's own file, which `files` leaves out */
};

/* Needs only `read`. -EINVAL if the disk holds neither. Call audit_free either way. */
int audit_open(struct audit *audit, const struct disk *disk);
void audit_free(struct audit *audit);

/* For the auditor's own files. */
void audit_flag(struct audit *audit, enum flaw flaw, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* By exact path; null if there is none. */
const struct audit_file *audit_find(const struct audit *audit, const char *path);

/* The bytes that both the size and the chain cover. */
uint32_t audit_readable_bytes(const struct audit *audit, const struct audit_file *file);

/* Any bytes within the chain, past the size too; -ERANGE beyond it. */
int audit_read(const struct audit *audit, const struct audit_file *file, void *buffer,
               size_t length_bytes, uint64_t offset);

/* Null if label, names, attributes, times and content all agree; else a difference, to free(). */
char *audit_difference(const struct audit *a, const struct audit *b);

#endif
