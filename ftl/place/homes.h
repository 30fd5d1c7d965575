/*
 * Where each file lies on the card, as the card view is to show it.
 *
 * The card view has the volume's cluster size. Say that the third cluster of a clip is cluster 70
 * of the volume, and that the map puts those sectors exactly on cluster 912 of the card view. Then
 * 912 is the "home" of that third cluster, and a PC can be sent there. A file is "settled" up to
 * its first byte without a home. Past that, a growing file has a "forecast": homes that its lane
 * has reserved but not yet filled.
 *
 * A home is kept from reuse from when it is assigned until a publish has taken it off the card.
 */
#ifndef FATFTL_FTL_PLACE_HOMES_H
#define FATFTL_FTL_PLACE_HOMES_H

#include "base/clock.h"
#include "ftl/place/space.h"

/* What we know of a node beyond what the volume says. */
struct file {
    struct extents homes;    /* index to card cluster */
    uint64_t settled_bytes;  /* overwrites apart */
    uint64_t forecast_bytes; /* the size that the card shows while it grows, or 0 */
    uint32_t placed_sectors; /* this much is in the batch being placed, or before it */
    uint32_t pending;        /* while planning: 1 + its index in the backlog */
    uint64_t written_ms;     /* when it last had new data */
    uint64_t last_position;  /* of that data in the log */
    uint64_t assumed_ms;     /* when it last settled over bytes that it was not seen to write */
    uint32_t assumed_sector; /* where those begin */
    uint32_t stale_start;    /* from here it has only a deleted file's bytes, or holes, */
    uint32_t stale_end;      /* up to here; see stale.h */
    uint32_t heir_of;        /* the node of the inherited tree whose clusters it has, or 0 */
    uint32_t rewritten_end;  /* how far its last rewrite was placed */
    uint32_t rewriting_end;  /* how far the batch being placed takes it, or 0 */
    uint32_t found_start;    /* the rewrites that the last plan found staged lie from here */
    uint32_t found_end;      /* to here, or 0 */
    uint8_t lane;            /* 0 if it has none */
    uint8_t shared_owner;    /* its class's, while it grows in the shared lane; else 0 */
    uint8_t closings;
    bool has_rewrite; /* so that a `rewritten_end` of 0 counts */
    bool has_moved; /* as far as can be told; it may also be a new file in a deleted one's place */
    bool was_forced_out; /* as a small file, by the log */
    bool is_dirty;
    bool is_behind;
    bool is_removed;
};

static inline uint32_t file_settled_sectors(const struct file *file)
{
    return (uint32_t)(file->settled_bytes / SECTOR_BYTES);
}

struct homes {
    struct space *space;
    struct fs_geometry geometry; /* of the card view */
    struct {
        ARRAY_OF(struct file);
    } files;                 /* by node id */
    struct extents claims;   /* card cluster to index, tagged with the node */
    struct extents bequests; /* clusters of the tree that the card had before, tagged likewise */
    struct fs_ids behind;    /* files with less settled than their size */

    /* What the card view has still to show, and by when. */
    struct fs_ids dirty;
    struct fs_ids removed;
    struct extents released; /* card clusters to free after the next publish, unless claimed */
    struct extents departed; /* first homes that files have left, to their settled bytes */
    uint64_t due_ms;
    uint64_t patience_ms;     /* by when homes that are given now must be shown; 0 for at once */
    uint64_t put_off_sectors; /* placed since the last publish */
    bool is_put_off;          /* some home has had that patience */
    bool is_new;              /* the boot sector still leads to the inherited tree */
    bool is_frozen;           /* a publish is under way, so no home may change */
};

/* Starts from the tree that the bare card has, if it has one that can be read. */
void homes_init(struct homes *homes, struct space *space, const struct fs_geometry *geometry,
                const struct fs_tree *found);
void homes_free(struct homes *homes);

/* Forgets every file, and adds the sectors that they were shown in to `shown`. */
void homes_reset(struct homes *homes, const struct fs_geometry *geometry, struct extents *shown);

/* Valid until a higher id is asked for. */
struct file *homes_file(struct homes *homes, uint32_t id);

/* The card view is to show a node anew, by `due_ms`. */
void homes_touch(struct homes *homes, uint32_t id, uint64_t due_ms);

/* Likewise for a change of its homes or its size, by `patience_ms`. */
void homes_show(struct homes *homes, uint32_t id);

/* The first `count` dirty nodes are no longer so. */
void homes_clean(struct homes *homes, size_t count);

void homes_put_behind(struct homes *homes, uint32_t id);

/*
 * How many of `count` clusters may be a file's homes. The inherited tree shares its chains until it
 * is replaced, so one that ran through two of its files would cross-link them.
 */
uint32_t homes_admit(struct homes *homes, uint32_t id, uint32_t cluster, uint32_t count);

/* Gives a node homes from `index`, at most its length, taking them from whoever has them. */
void homes_assign(struct homes *homes, uint32_t id, uint32_t index, uint32_t cluster,
                  uint32_t count);

void homes_cut(struct homes *homes, uint32_t id, uint32_t index);

/* Cuts a file to what is settled of `bytes`, with no forecast. */
void homes_trim(struct homes *homes, uint32_t id, uint64_t bytes);

/* Takes all of a file's homes, and notes them as departed: another node may be the same file. */
void homes_depart(struct homes *homes, uint32_t id);

void homes_remove(struct homes *homes, uint32_t id);

/* After a publish: frees `inherited` sectors and released clusters, and adds those to `freed`. */
void homes_release(struct homes *homes, const struct extents *inherited, struct extents *freed);

#endif
