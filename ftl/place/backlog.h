/* What is in the stage, sorted by whose it is and how long it can wait: what a plan starts from. */
#ifndef FATFTL_FTL_PLACE_BACKLOG_H
#define FATFTL_FTL_PLACE_BACKLOG_H

#include "ftl/place/placer.h"
#include "ftl/place/rules.h"

/* A file's new data that is not settled. Sectors count from the file's start. */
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
    bool is_planned;
    bool is_awaited; /* by a successor that has too little to place yet */
    bool is_closed;
};

struct plan {
    struct placer *placer;
    struct urgency urgency;
    uint64_t now;
    struct {
        ARRAY_OF(struct pending);
    } files;
    struct extents forced;     /* volume sectors to place as they are */
    struct extents overwrites; /* those of files, which go too if the file is closed */
    bool is_partial;
};

static inline struct file *file_of(const struct plan *plan, uint32_t id)
{
    return homes_file(&plan->placer->homes, id);
}

/* Adds the file to the plan if need be, which can move the others. */
struct pending *pending_of(struct plan *plan, uint32_t id);

/* Fills a new plan. What the log needs gone but is cheap to keep, it carries to the log's head. */
void backlog_gather(struct plan *plan);

#endif
