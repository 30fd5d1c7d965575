/* The figures that ftl/status.h gives. Text from the volume is valid UTF-8, but untrusted. */
#ifndef FATFTL_FTL_SUMMARY_H
#define FATFTL_FTL_SUMMARY_H

#include "ftl/start/options.h"
#include "ftl/store/counters.h"

#define FTL_OMISSIONS_BYTES 512

struct ftl_class_status {
    char directory[FTL_NAME_BYTES];
    unsigned target_percent; /* 0 if the class was learnt */
    uint64_t usual_file_bytes;
    uint64_t files;
    uint64_t bytes;
    uint64_t fragments; /* on the card, summed over the files */
    uint64_t most_fragments;
};

#define FTL_MAX_NAMED_FILES 16

/* The errors are totals over the life of the volume; the rest is how things stand. */
struct ftl_health {
    uint64_t read_errors; /* sectors */
    uint64_t write_errors;
    uint64_t hash_errors;
    uint64_t nvram_errors;
    uint64_t retired_units;   /* in whole or in part */
    uint64_t lost_sectors;    /* of the volume, known not to give what was written */
    uint64_t lost_in_no_file; /* those of them that no file or directory has */
    uint64_t damaged_files;
    char named_files[FTL_MAX_NAMED_FILES][FTL_NAME_BYTES]; /* the first of those */
    bool view_is_stale; /* a bad page keeps the bare card out of date */
};

/* Either function may be null. */
struct ftl_scrub_listener {
    void (*progress)(void *context, uint64_t done_bytes, uint64_t total_bytes);
    void (*file_is_damaged)(void *context, const char *path, uint64_t damaged_bytes);
    void *context;
};

struct ftl_scrub {
    uint64_t read_bytes;
    uint64_t unhashed_bytes; /* of those: readable, but nothing says what they should be */
    struct ftl_health health;
};

struct ftl_status {
    unsigned format_version;
    uint64_t volume_bytes;
    uint64_t card_bytes;
    uint32_t page_bytes;
    uint32_t unit_bytes;
    uint64_t mapped_bytes; /* of the volume, on the card */
    uint64_t map_extents;
    uint64_t nvram_bytes; /* 0 without one */
    uint64_t nvram_used_bytes;
    bool stopped_cleanly; /* as the card was found */
    bool was_edited;      /* likewise: by a PC */
    enum ftl_recovery recovery;
    uint64_t repairs;                    /* changes that the last recovery made to the filesystem */
    const char *opaque_reason;           /* a constant; null if the volume is understood */
    char filesystem[8];                  /* "FAT32" or "exFAT"; "" if opaque */
    uint32_t cluster_bytes;              /* 0 if opaque */
    char omissions[FTL_OMISSIONS_BYTES]; /* what the bare card leaves out, and why; or empty */
    struct ftl_counters counters;
    struct ftl_health health;
    struct ftl_class_status classes[FTL_MAX_CLASSES];
    size_t class_count;
};

enum ftl_unit_kind {
    FTL_UNIT_FREE,
    FTL_UNIT_SYSTEM, /* the card view's boot sector, FAT and directories, and the hidden state */
    FTL_UNIT_OTHER,  /* volume data that is in no file */
    FTL_UNIT_FILES,
};

struct ftl_unit {
    enum ftl_unit_kind kind; /* of what fills most of it */
    uint32_t class_index;    /* for FTL_UNIT_FILES: into ftl_status.classes */
    uint32_t used_bytes;
    bool is_retired;
};

#endif
