/* What a start is asked to do, and what it had to. */
#ifndef FATFTL_FTL_START_OPTIONS_H
#define FATFTL_FTL_START_OPTIONS_H

#include "base/clock.h"
#include "base/report.h"
#include "ftl/place/classes.h"
#include "nvram/nvram.h"

#define FTL_MAX_REGIONS 16

/* What the caller means to do with the card. A refusal leaves card and NVRAM untouched. */
enum ftl_purpose {
    FTL_SERVE,   /* open a fatftl card, format a blank one, adopt a plain one */
    FTL_INSPECT, /* open a fatftl card and write nothing; the NVRAM may be null */
    FTL_FORMAT,  /* format a blank card */
    FTL_ERASE,   /* format the card whatever it holds */
    FTL_ADOPT,   /* make a new volume of the files that a PC sees on the card */
    FTL_SALVAGE, /* open a fatftl card, with what is left if changes were lost, and mend it */
};

/* All zeros gives the defaults. */
struct ftl_options {
    enum ftl_purpose purpose;
    uint64_t size_bytes; /* of a new volume, a multiple of 512; an existing one must match */
    uint32_t page_bytes; /* when formatting or adopting: a power of two, 2K to 64K */
    uint32_t unit_bytes; /* likewise: a multiple of the page, 32K to 256M; an array has its own */
    uint32_t partition;  /* to adopt, counted from 1; 0 for the largest that can be */
    unsigned open_units;
    bool reclaim_only_on_trim;
    bool recover_exact;
    bool ignores_pc; /* an inspection opens the volume as it was before a PC changed the card */
    bool read_only;  /* card and NVRAM keep what is written in memory, and clients cannot write */
    bool defers_writing;    /* ftl_open decides, and ftl_start makes the first write to the card */
    bool flush_to_card;     /* a flush makes the card itself durable, so the NVRAM need not be */
    bool nvram_shares_disk; /* with the card, so that persisting bulk data would write it twice */
    /* Null, or another NVRAM that is in use for the card's last run, to be emptied by this one. */
    struct nvram *former_nvram;
    bool nvram_is_unnamed; /* so the user may have forgotten the one that the card needs */
    uint64_t stage_id;     /* of the NVRAM, if it is in shared memory: the card keeps it */
    struct ftl_region regions[FTL_MAX_REGIONS];
    size_t region_count;
    uint64_t seed; /* for identities and salts; 0 takes them from the system */
    struct time_source clock;
    struct report report;
};

/* What the last start had to do. */
enum ftl_recovery {
    FTL_RECOVERY_NONE,      /* the stop before it was clean */
    FTL_RECOVERY_FORMATTED, /* a new card */
    FTL_RECOVERY_REPLAYED,  /* an unclean stop; every write came back from the NVRAM */
    FTL_RECOVERY_ADOPTED,   /* the volume was made from the files on the card */
    FTL_RECOVERY_SALVAGED,  /* changes were lost, and the rest was kept on request */
};

#endif
