/* What can be learnt about an open volume. Text from the volume is valid UTF-8, but untrusted. */
#ifndef FATFTL_FTL_STATUS_H
#define FATFTL_FTL_STATUS_H

#include "ftl/ftl.h"

#define FTL_MAX_CLASSES 32
#define FTL_NAME_BYTES 256

/* What the last start had to do. */
enum ftl_recovery {
    FTL_RECOVERY_NONE,      /* the stop before it was clean */
    FTL_RECOVERY_FORMATTED, /* a new card */
    FTL_RECOVERY_REPLAYED,  /* an unclean stop; every write came back from the NVRAM */
    FTL_RECOVERY_ADOPTED,   /* the volume was made from the files on the card */
    FTL_RECOVERY_SALVAGED,  /* changes were lost, and the rest was kept on request */
};

/* Totals over the life of the volume. After a kill they resume from the last checkpoint. */
struct ftl_counters {
    uint64_t client_bytes;       /* written by clients */
    uint64_t card_bytes;         /* written to the card, for any reason */
    uint64_t delta_input_bytes;  /* client bytes that were logged as deltas */
    uint64_t delta_output_bytes; /* what those took in the NVRAM */
    uint64_t cleaned_bytes;      /* moved by the cleaner */
    uint64_t checkpoints;
    uint64_t publishes;
};

struct ftl_class_status {
    char directory[FTL_NAME_BYTES];
    unsigned target_percent; /* 0 if the class was learnt */
    uint64_t usual_file_bytes;
    uint64_t files;
    uint64_t bytes;
    uint64_t fragments; /* on the card, summed over the files */
    uint64_t most_fragments;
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
    enum ftl_recovery recovery;
    uint64_t repairs;          /* changes that the last recovery made to FAT32 */
    const char *opaque_reason; /* a constant; null if the volume is understood */
    uint32_t cluster_bytes;    /* 0 if opaque */
    struct ftl_counters counters;
    struct ftl_class_status classes[FTL_MAX_CLASSES];
    size_t class_count;
};

/* Never waits for the card. With the thread running, the classes are up to a second old. */
void ftl_status(struct ftl *ftl, struct ftl_status *status);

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
};

/* Describes every unit of the card, in an array to free(). Only without ftl_start. */
struct ftl_unit *ftl_survey(struct ftl *ftl, size_t *count);

/*
 * Reports, as notices, what FTL_SALVAGE would mend on the card and in the volume's FAT32, and
 * counts it. Only with FTL_INSPECT.
 */
int ftl_check(struct ftl *ftl, uint64_t *problems);

#endif
