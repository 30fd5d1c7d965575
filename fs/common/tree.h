/*
 * A live model of a filesystem: its directories, its files, and whose each cluster is.
 *
 * follow.h keeps it up to date. The disk is
 * inconsistent between any two writes, so the model is lenient: where two entries lead to one
 * cluster, one of them has it. Once the disk is consistent the model is exact.
 */
#ifndef FATFTL_FS_COMMON_TREE_H
#define FATFTL_FS_COMMON_TREE_H

#include "base/codec.h"
#include "base/source.h"
#include "fs/common/links.h"

/* Past these, a volume is not modelled. */
#define FS_MAX_DEPTH 256U
#define FS_MAX_NODES (2U << 20)
#define FS_MAX_HELD_SLOTS (8U << 20)

#define FS_ROOT_ID 1U
#define FS_UNCHANGED UINT32_MAX

/* Room for any name in UTF-8, with its terminator. */
#define FS_NAME_BYTES 784

/* Directories are rows of slots, whose bytes only their format understands. */
#define FS_SLOT_BYTES 32U
#define FS_SECTOR_SLOTS (SECTOR_BYTES / FS_SLOT_BYTES)

struct fs_slot {
    uint8_t bytes[FS_SLOT_BYTES];
};

enum fs_node_kind {
    FS_NODE_GONE, /* until the change is acknowledged; then its id is used again */
    FS_NODE_FILE,
    FS_NODE_DIRECTORY,
};

/* Why a node's chain ends where it does. */
enum fs_stop {
    FS_STOP_END,
    FS_STOP_FREE,  /* it leads to a cluster that is in no chain */
    FS_STOP_TAKEN, /* it leads to another's cluster */
    FS_STOP_LOOP,  /* it leads back into itself, or past the longest directory */
};

enum fs_change {
    FS_CHANGED_PLACE = 1, /* new, moved or gone */
    FS_CHANGED_ENTRY = 2,
    FS_CHANGED_CHAIN = 4,
    FS_CHANGED_SLOTS = 8, /* of a directory, apart from its children's own changes */
};

struct fs_directory {
    struct fs_slot *slots; /* whole sectors, up to the last that is not zeros */
    uint32_t *children;    /* the id of each slot's node, or 0 */
    uint32_t held;
    bool had_noise;     /* a whole sector that was no directory's; it is held as zeros */
    struct extents odd; /* the indexes of the slots that could not be understood */
};

/* A file or a directory. */
struct fs_node {
    uint32_t id;
    uint32_t parent;        /* 0 for the root, and for a directory that no other lists */
    uint64_t size_bytes;    /* as its entry says; the chain may hold less */
    struct extents chain;   /* index to cluster */
    uint32_t reshaped_from; /* the first index whose cluster was lost since the acknowledgement */
    uint8_t kind;           /* enum fs_node_kind */
    uint8_t changes;        /* enum fs_change */

    /* Private to fs/. */
    uint8_t stop; /* enum fs_stop */
    bool was_row; /* by its entry */
    bool is_waiting;
    bool is_unlisted;
    uint32_t first_cluster; /* as its entry says */
    uint32_t slot;
    uint32_t rewalk_from;
    uint32_t known_row; /* this many of its first clusters are in a row, whatever the links say */
    struct fs_slot entry;
    struct fs_directory *directory;
    uint64_t written_at; /* by the history's clock: the last write to its entry's sector */
    uint64_t changed_at; /* likewise: the last of those that changed the entry */
    uint64_t freed_at;   /* likewise: the write that freed its first cluster, until it is back */
};

struct fs_ids {
    ARRAY_OF(uint32_t);
};

/* What the order of writes shows and the bytes do not. See history.c. */
struct fs_history {
    uint64_t clock;           /* counts sectors written */
    struct extents unclaimed; /* sector to clock: data that no entry has vouched for yet */
    struct extents slack;     /* sector: past the size of a file that is gone; not saved */
    struct extents noise;     /* sector of a directory that holds something else; not saved */
    struct extents dropped;   /* cluster, tagged with the node that lost it */
    struct extents dead;      /* sector, tagged with the second it died: a deleted file's bytes */
    struct extents relisted;  /* dead sector, tagged with when it was listed again; not saved */
    bool needs_saving;        /* what was last saved takes live sectors for dead */
};

struct fs_arrival {
    uint32_t parent;
    uint32_t slot;
    uint64_t written_at;
};

struct fs_tree {
    const struct fs_format *format;
    struct fs_geometry geometry;
    struct sector_source source;
    const char *trouble; /* why the model gave up; if set, the tree is only good for closing */
    struct extents table;
    struct extents reserved; /* clusters that hold the filesystem's own tables, and no node's */
    struct extents owners;   /* cluster to index in the chain, tagged with the node */
    struct {
        ARRAY_OF(struct fs_node *);
    } nodes;
    uint32_t odd_entries; /* in all directories */
    bool is_new;          /* nothing has been acknowledged yet */
    struct fs_ids changed;
    struct fs_ids unlisted;
    struct fs_history history;
    struct extents blank; /* sectors of directories that were read as zeros; its user clears it */

    /* Work in hand, private to fs/. It is kept here so that a failed read can be tried again. */
    void *own;               /* the format's */
    struct extents written;  /* sector to clock, since the last follow */
    struct extents unread;   /* directory sectors */
    struct extents suspects; /* clusters that may begin an unlisted directory */
    struct {
        ARRAY_OF(struct fs_arrival);
    } arrivals;
    struct fs_ids walks;
    struct fs_ids waiting; /* nodes whose chains stop short */
    struct fs_ids detached;
    struct fs_ids free_ids;
    uint32_t nonsense_links;
    uint32_t held_slots;
    uint64_t contested_runs; /* taken from one node for another in this follow */
    bool ownership_changed;
};

/* Null if there is none. */
static inline struct fs_node *fs_tree_node(const struct fs_tree *tree, uint32_t id)
{
    return id < tree->nodes.count ? tree->nodes.items[id] : NULL;
}

/* It stays one when it is gone. */
static inline bool fs_is_directory(const struct fs_node *node)
{
    return node && node->directory;
}

static inline bool fs_is_file(const struct fs_node *node)
{
    return node && !node->directory;
}

/* As much of a file's size as its chain holds. */
static inline uint64_t fs_file_bytes(const struct fs_tree *tree, const struct fs_node *node)
{
    return min64(node->size_bytes, (uint64_t)node->chain.keys * fs_cluster_bytes(&tree->geometry));
}

/* How far into its directory a node is listed. */
static inline uint64_t fs_listing_offset(const struct fs_node *node)
{
    return (uint64_t)node->slot * FS_SLOT_BYTES;
}

/* Adds the ids of the nodes that a directory lists from that offset on. */
void fs_add_children(const struct fs_node *directory, uint64_t offset, struct fs_ids *ids);

/* Likewise those whose names may lie in that sector of the directory. */
void fs_add_named_in(const struct fs_node *directory, uint32_t sector, struct fs_ids *ids);

/* Whether the model has not given up, and every chain is whole. */
static inline bool fs_tree_is_whole(const struct fs_tree *tree)
{
    return !tree->trouble && tree->waiting.count == 0;
}

/* Whether any of these sectors was noted since the last follow. */
bool fs_tree_has_news(const struct fs_tree *tree, uint32_t sector, uint32_t count);

/* Adds the sectors of the clusters that are marked bad. */
void fs_tree_add_bad(const struct fs_tree *tree, struct extents *sectors);

/* A stretch of sectors that all belong to one node, or to none. */
struct fs_span {
    uint32_t count;
    struct fs_node *node;
    uint32_t node_sector; /* where in the node it begins */
    bool is_metadata;     /* before the data area, in a directory, or reserved */
};

/* The longest such stretch from `sector`, within `end` and one side of the data area's bounds. */
struct fs_span fs_tree_span(const struct fs_tree *tree, uint32_t sector, uint32_t end);

bool fs_tree_is_metadata(const struct fs_tree *tree, uint32_t sector);

/* Where a node's sectors from `node_sector` lie on the disk, as far as they are in a row. */
bool fs_tree_locate(const struct fs_tree *tree, const struct fs_node *node, uint32_t node_sector,
                    struct extent *found);

/* Whether a node's first cluster was freed while its entry stayed as it was. */
static inline bool fs_node_was_freed(const struct fs_node *node)
{
    return node->freed_at > node->written_at;
}

#endif
