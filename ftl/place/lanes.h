/*
 * Lanes: cursors that fill reserved runs of the card in order. Appending only plans: it adds pieces
 * to the batch, which writer.h then writes. Between batches every cursor is on a page boundary.
 */
#ifndef FATFTL_FTL_PLACE_LANES_H
#define FATFTL_FTL_PLACE_LANES_H

#include "base/memory.h"
#include "ftl/place/allocate.h"

enum {
    LANE_METADATA, /* the volume's own FAT and directories */
    LANE_MIXED,    /* small files, overwrites, data in no file, and recordings that share it */
    LANE_COLD,     /* what the cleaner moves */
    LANE_FIRST_FILE,
    LANE_COUNT = LANE_FIRST_FILE + 24,
};

#define LANE_PADDING UINT32_MAX

/* A batch stops growing at 64 MiB. */
#define BATCH_SECTORS (64U << 11)

struct piece {
    uint32_t volume_sector; /* or LANE_PADDING */
    uint32_t card_sector;
    uint32_t count;
    uint32_t file_sector;
    uint32_t lane;
};

struct lane {
    struct extent runs[2]; /* reserved; the first begins at the cursor */
    uint32_t origin;       /* where the first run began */
    uint32_t floor;        /* what is planned before this stays */
    uint32_t next_sector;  /* the volume sector that continues the last piece */
    uint32_t owner;
    uint32_t file; /* the id of the file that is growing in it, or 0 */
    uint64_t used_at;
    bool has_new_file;  /* in this batch */
    bool is_open_ended; /* its file began with no usual size, or beyond it */
};

struct lanes {
    struct allocator *allocator;
    const struct fs_geometry *view;
    struct lane items[LANE_COUNT];
    uint64_t uses;
    struct {
        ARRAY_OF(struct piece);
    } batch;
    uint32_t batch_sectors;
    uint32_t last_written; /* the lane that last had more than a trickle of data */
    uint32_t turns;        /* in this batch: units that were resumed after another lane's */
    bool is_sharing;       /* all recordings go to LANE_MIXED */
    bool may_borrow;       /* from the reserve, for what a new tree cannot do without */
    bool is_starved;       /* an append found no space */
};

void lanes_init(struct lanes *lanes, struct allocator *allocator, const struct fs_geometry *view);

/* Tries to have `sectors` reserved ahead, in at most two runs. */
void lane_reserve(struct lanes *lanes, struct lane *lane, uint32_t sectors);

/* Likewise for a new file: a second run that cannot be made long enough is exchanged. */
void lane_begin(struct lanes *lanes, struct lane *lane, uint32_t sectors);

/* Gives back what is reserved. */
void lane_release(struct lanes *lanes, struct lane *lane);

/* Appends sectors with no regard to clusters. False if space ran out. */
bool lane_pack(struct lanes *lanes, struct lane *lane, uint32_t volume_sector, uint32_t count);

/*
 * Appends sectors so that each cluster of the volume is one of the card view. `file_sector` tells
 * their place in a cluster. One that is begun in the middle is taken from its start, unless it is
 * the one that the lane left off in.
 */
bool lane_append(struct lanes *lanes, struct lane *lane, uint32_t volume_sector, uint32_t count,
                 uint32_t file_sector);

/* Makes what is planned so far safe from lane_cut. */
void lane_commit(struct lane *lane);

/* Takes back the batch's last pieces, which are this lane's, down to a multiple of `step`. */
void lane_cut(struct lanes *lanes, struct lane *lane, uint32_t step);

/* Takes back all since lane_commit that lies in the current run. */
void lane_undo(struct lanes *lanes, struct lane *lane);

/* The sectors up to the end of the unit that the lane is in. */
uint32_t lane_room(const struct lanes *lanes, const struct lane *lane);

/* The lane of the growing file that a volume sector would continue, or null. */
struct lane *lanes_continued(struct lanes *lanes, uint32_t volume_sector);

static inline bool lanes_are_full(const struct lanes *lanes)
{
    return lanes->batch_sectors >= BATCH_SECTORS || lanes->is_starved;
}

/* Whether so little is cheaper to write out of turn than to round up to clusters and publish. */
bool lanes_is_trickle(const struct lanes *lanes, uint32_t sectors);

/* Pads every lane to a page, puts the batch in the order to write it in, and counts the turns. */
void lanes_finish(struct lanes *lanes);

#endif
