/*
 * Placement: what goes where on the card, and when. Everything goes to free pages, never in place.
 *
 *   backlog.h       sorts what is staged: each file's new data, and the rest
 *   rules.h         the decisions, as plain functions of numbers; a new rule goes here
 *   plan.h          applies them to the backlog, and fills lanes (lanes.h) with a batch
 *   own_lanes.h     a lane for each growing file, by way of stream.h
 *   shared_lane.h   one lane for all, when sharing.h says so; and for rewrites.h
 *   plan_sectors.h  likewise for what is no file's new data; cleaner.h gives it more
 *   writer.h        writes the batch and moves the map: the only I/O here
 *   twinning.h      keeps metadata twice; origins.h keeps a copy from vouching for rot
 *   retire.h        takes failed units out of use, and discards free ones
 *   stale.h         keeps a pre-allocated clip from settling over a deleted one's bytes
 *   files.h         keeps homes.h in step with the tree and the map; forecast.h runs them ahead
 *
 * Lanes get their space from allocate.h and space.h, by class (classes.h). All of it belongs to
 * housekeeping's thread, and none of it takes a lock.
 */
#ifndef FATFTL_FTL_PLACE_PLACER_H
#define FATFTL_FTL_PLACE_PLACER_H

#include "ftl/place/classes.h"
#include "ftl/place/homes.h"
#include "ftl/place/lanes.h"
#include "ftl/place/sharing.h"
#include "ftl/store/store.h"
#include "ftl/watch/watch.h"

struct placer {
    struct store *store;
    const struct watch *watch;
    const struct layout *layout;
    unsigned open_units;

    struct space space;
    struct allocator allocator;
    struct lanes lanes;
    struct classes classes;
    struct homes homes;
    struct sharing sharing;

    struct extents strays; /* card sectors of metadata that went to the shared lane, to be hidden */
    struct extents unsettled; /* placed, like the map, while the homes were frozen */
    struct extents waiting;   /* staged sectors of new data, tagged with their first write's time */
    struct extents holes;     /* volume sectors of files, zeroed since they were placed */
    uint64_t holes_ms;        /* since when */
    uint32_t cleaning_credit; /* sectors that the cleaner may move unforced */
    uint64_t aged_ms;         /* when the cleaner last aged the space */
    bool lacks_twins;         /* some metadata may be on the card only once */
    uint8_t *buffer;          /* the writer's */
};

/* `open_units` may be 0, for the default. The layout is not read until placer_lay_out. */
void placer_init(struct placer *placer, struct store *store, const struct watch *watch,
                 const struct layout *layout, const struct ftl_region *regions, size_t region_count,
                 unsigned open_units);
void placer_free(struct placer *placer);

/* Finds the free space, from the map and the tree that the bare card has, which may be null. */
void placer_lay_out(struct placer *placer, const struct fs_geometry *view,
                    const struct fs_tree *card_tree);

/* The sectors go to the card as zeros some time later, so that the card view shows them so. */
void placer_note_hole(struct placer *placer, uint32_t sector, uint32_t count);

/* For when node ids mean nothing any more. */
void placer_forget_files(struct placer *placer);

/* Whether the next files would not fit without space that a publish or a checkpoint frees. */
bool placer_is_short_of_space(const struct placer *placer);

#endif
