/* What a card holds, found without writing to it. One bad sector does not change the answer. */
#ifndef FATFTL_FTL_START_PROBE_H
#define FATFTL_FTL_START_PROBE_H

#include "ftl/start/sighting.h"
#include "ftl/start/window.h"

enum probe_kind {
    PROBE_BLANK,
    PROBE_OURS,
    PROBE_NEWER, /* ours, in a later version of the format */
    PROBE_PLAIN, /* a filesystem of a kind that we adopt */
    PROBE_FOREIGN,
};

/* Why a card that is ours or plain cannot simply be written to. */
enum obstacle {
    OBSTACLE_NONE,
    OBSTACLE_SHORT_CARD,
    OBSTACLE_SHORT_PARTITION,
    OBSTACLE_OVERLAP,
    OBSTACLE_DAMAGED_TABLE,
    OBSTACLE_UNLISTED,     /* no partition table leads to it */
    OBSTACLE_UNDER_TABLE,  /* it has the whole card, and a partition table was written over it */
    OBSTACLE_OUTRANKED,    /* `what` was made in the same place */
    OBSTACLE_ONLY_EFI,     /* and the other partitions hold something else */
    OBSTACLE_DAMAGED_BOOT, /* the geometry is the backup's */
    OBSTACLE_UNREADABLE,   /* it looks like a card view, and its superblocks may be out of sight */
    OBSTACLE_UNREADABLE_TABLE, /* sector 0, so the backup boot sector may be a leftover */
    OBSTACLE_NO_PARTITION,     /* of the number that was asked for */
};

struct probe {
    enum probe_kind kind;
    enum obstacle obstacle;
    const char *what;       /* for a message: "an ext4 filesystem" */
    uint32_t partition;     /* its number, or 0 */
    uint32_t start;         /* on the card that was named */
    uint64_t missing_bytes; /* of a card or a partition that is too short */
    uint64_t generation;    /* the highest of any superblock, ours or left over */
    uint32_t newer_version;

    /* If it is ours: */
    struct window_place place;
    struct superblock superblock; /* the caller clears its journal's area */
    uint32_t weaker_superblock;
    uint32_t good_superblocks;
    bool has_older_superblock;

    bool has_filesystem;
    bool uses_backup; /* of the boot sector */
    struct fs_geometry geometry;
};

/* `partition` is the one that the user chose, or 0. */
int probe_card(struct card *card, uint32_t partition, struct probe *probe);

/* The card, for code that does no I/O of its own. */
struct sector_source probe_source(struct card *card);

/* Finds the filesystem at `start`, by its boot sector or the backup. `*found` if it fits. */
int probe_boot(const struct sector_source *source, uint32_t start, bool uses_backup,
               struct fs_geometry *geometry, bool *found);

#endif
