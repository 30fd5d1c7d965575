/*
 * The hidden state on the card: two superblocks, which lead to a journal of frames. A checkpoint is
 * one frame. The first of an area is a snapshot; the others hold only what changed. This folder
 * saves and loads what the others encode (payload.h).
 *
 * The order is: placed data, the log, the frame, the superblocks if the journal moved, and only
 * then are the log's tail and retired space given up. It belongs to housekeeping's thread.
 */
#ifndef FATFTL_FTL_CHECKPOINT_CHECKPOINT_H
#define FATFTL_FTL_CHECKPOINT_CHECKPOINT_H

#include "ftl/checkpoint/payload.h"
#include "ftl/checkpoint/superblock.h"
#include "ftl/place/allocate.h"

struct checkpoint {
    struct superblock superblock; /* as it is to be written; the start sets it up */
    uint32_t weaker_superblock;   /* the copy to write first: it may be damaged or out of date */
    bool second_is_in_use;        /* its place is part of the filesystem until the adoption ends */
    struct payload payload;

    struct card *card;
    const struct report *report;
    struct allocator *allocator;
    struct frames frames;
    struct extent skipped;       /* the page before the journal, if that is reserved with it */
    struct extents releasing;    /* card sectors to free once the next checkpoint is durable */
    struct extent annex;         /* see annex.h; it may be empty */
    uint32_t snapshot_sectors;   /* of the frame that the journal begins with */
    uint64_t snapshot_publishes; /* the store's count when that was written */
    bool needs_snapshot;
    bool needs_superblock;
    bool has_moved;              /* the journal, since the start */
    struct superblock inherited; /* as the card has it until then, if it was loaded */
    bool has_reused;             /* as in the superblock, since the last frame was encoded */
    uint64_t saved_ms;
    uint64_t saved_head; /* of the log */
    uint64_t random;
};

/* A `seed` of 0 takes one from the system. */
void checkpoint_init(struct checkpoint *checkpoint, struct payload payload,
                     struct allocator *allocator, uint64_t seed);
void checkpoint_free(struct checkpoint *checkpoint);

/* For identities and salts. It guards no secret. */
uint64_t checkpoint_random(struct checkpoint *checkpoint);

/* Decodes the journal that the superblock leads to. -EBADMSG, unreported, if it is damaged. */
int checkpoint_load(struct checkpoint *checkpoint);

/* Once the allocator has its space: takes what the loaded journal and the bad sectors need. */
void checkpoint_lay_out(struct checkpoint *checkpoint);

/* Between the load and the first commit: writes the superblock that was loaded to both places. */
int checkpoint_repeat_superblock(struct checkpoint *checkpoint);

int checkpoint_commit(struct checkpoint *checkpoint);

/* Likewise, at a cost that does not grow with the stage, but it frees none of the log. */
int checkpoint_commit_quickly(struct checkpoint *checkpoint);

/* Writes the superblocks. */
int checkpoint_set_state(struct checkpoint *checkpoint, enum superblock_state state);

/* Likewise, for a card view of another kind. They may move, onto pages that hold nothing now. */
int checkpoint_change_layout(struct checkpoint *checkpoint, const struct layout *layout);

/* Records whether the volume is only a filesystem that the card view shows whole, and which. */
int checkpoint_declare_content(struct checkpoint *checkpoint, const struct fs_geometry *all_files);

/* How long an annex the journal needs; 0 if it has one, or would gain nothing. */
uint32_t checkpoint_wanted_annex(const struct checkpoint *checkpoint);

/* Takes over reserved sectors as its annex, to which the next commit moves the journal. */
void checkpoint_take_annex(struct checkpoint *checkpoint, struct extent annex);

/* The next commit frees the annex, apart from a half that the journal is still in. */
void checkpoint_leave_annex(struct checkpoint *checkpoint);

/* Adds the card sectors of the journal and its annex, and the bad ones. */
void checkpoint_add_hidden(const struct checkpoint *checkpoint, struct extents *sectors);

#endif
