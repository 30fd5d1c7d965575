/* What is in the stage, sorted by whose it is and how long it can wait: what a plan starts from. */
#ifndef FATFTL_FTL_PLACE_BACKLOG_H
#define FATFTL_FTL_PLACE_BACKLOG_H

#include "ftl/place/placer.h"
#include "ftl/place/rules.h"

/* Overwrites in a row that are a recording: see rewrites.h. It is empty if `end` is 0. */
struct rewrite {
    uint32_t start;
    uint32_t end;
    uint32_t due_end;
    uint32_t wait_ms; /* since the oldest of them was written, */
    uint32_t rest_ms; /* and the last */
};

/* What is staged of a file: new data, which is not settled, and overwrites. Sectors count from its
 * start. */
struct pending {
    uint32_t id;
    uint32_t sectors;
    uint32_t end;
    uint32_t listed_sectors; /* those of them that the size in its entry covers */
    uint32_t listed_end;
    uint32_t forced_end; /* of what the log needs gone; 0 if nothing */
    uint32_t due_end;    /* of what has waited DUE_MS; likewise */
    uint64_t first_position;
    uint32_t first_interval;
    uint32_t last_interval;
    struct extents overwrites; /* tagged with their time */
    struct rewrite rewrite;
    bool is_misplaced; /* some of `sectors` are on the card, in no home yet */
    bool is_planned;
    bool is_awaited; /* by a successor that has too little to place yet */
};

struct plan {
    struct placer *placer;
    struct urgency urgency;
    uint64_t now;
    struct {
        ARRAY_OF(struct pending);
    } files;
    struct extents forced;       /* volume sectors to place as they are */
    struct extents nameless;     /* staged data that is in no file, or not yet */
    uint32_t nameless_sectors;   /* how much of that is forced */
    uint32_t longest_wait_ms;    /* of any recording's staged data */
    struct extents old_metadata; /* the volume's own, which goes all together */
    bool has_stale_metadata;     /* some of that must go, */
    bool has_ripe_metadata;      /* or soon will have to */
    bool is_sharing;
    bool is_partial;
};

static inline struct file *file_of(const struct plan *plan, uint32_t id)
{
    return homes_file(&plan->placer->homes, id);
}

/* How long ago a record with this time was written. */
uint32_t backlog_age_ms(const struct plan *plan, uint32_t time_ms);

/* Adds the file to the plan if need be, which can move the others. */
struct pending *pending_of(struct plan *plan, uint32_t id);

/* Fills a new plan. What the log needs gone but is cheap to keep, it carries to the log's head. */
void backlog_gather(struct plan *plan);

#endif
