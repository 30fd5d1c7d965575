/*
 * A live model of a FAT32 filesystem: its directories, its files, and whose each cluster is.
 *
 * The owner notes each write to the disk, in order, and now and then calls fat_tree_follow, which
 * reads back the FAT and directory sectors among them. That costs what changed, not what exists.
 * The disk is inconsistent between any two writes, so the model is lenient: where two entries lead
 * to one cluster, one of them has it. Once the disk is consistent the model is exact.
 */
#ifndef FATFTL_FAT_TREE_H
#define FATFTL_FAT_TREE_H

#include "base/codec.h"
#include "fat/slot.h"
#include "fat/source.h"
#include "fat/table.h"

/* Past these, a volume is not modelled. */
#define FAT_MAX_DEPTH 256U
#define FAT_MAX_NODES (2U << 20)
#define FAT_MAX_HELD_SLOTS (8U << 20)

#define FAT_ROOT_ID 1U
#define FAT_UNCHANGED UINT32_MAX

enum fat_node_kind {
    FAT_NODE_GONE, /* until the change is acknowledged; then its id is used again */
    FAT_NODE_FILE,
    FAT_NODE_DIRECTORY,
};

/* Why a node's chain ends where it does. */
enum fat_stop {
    FAT_STOP_END,
    FAT_STOP_FREE,  /* it leads to a cluster that is in no chain */
    FAT_STOP_TAKEN, /* it leads to another's cluster */
    FAT_STOP_LOOP,  /* it leads back into itself, or past the longest directory */
};

enum fat_change {
    FAT_CHANGED_PLACE = 1, /* new, moved or gone */
    FAT_CHANGED_ENTRY = 2,
    FAT_CHANGED_CHAIN = 4,
    FAT_CHANGED_SLOTS = 8, /* of a directory, apart from its children's own changes */
};

struct fat_directory {
    struct fat_slot *slots; /* whole sectors, up to the last that is not zeros */
    uint32_t *children;     /* the id of each slot's node, or 0 */
    uint32_t held;
    bool had_noise;
};

struct fat_node {
    uint32_t id;
    uint32_t parent; /* 0 for the root, and for a directory that no other lists */
    uint32_t slot;
    struct fat_slot entry;
    struct extents chain; /* index to cluster */
    struct fat_directory *directory;
    uint64_t written_at; /* by the history's clock: the last write to its entry's sector */
    uint64_t changed_at; /* likewise: the last of those that changed the entry */
    uint64_t freed_at;   /* likewise: the write that freed its first cluster, until it is back */
    uint32_t rewalk_from;
    uint32_t
        reshaped_from; /* the first index whose cluster was lost since the last acknowledgement */
    uint8_t kind;      /* enum fat_node_kind */
    uint8_t stop;      /* enum fat_stop */
    uint8_t changes;   /* enum fat_change */
    bool is_waiting;
    bool is_unlisted;
};

/* How many of a directory's first slots are for "." and "..". */
static inline uint32_t fat_count_dots(uint32_t id)
{
    return id == FAT_ROOT_ID ? 0 : 2;
}

struct fat_ids {
    ARRAY_OF(uint32_t);
};

/* What the order of writes shows and the bytes do not. See fat/history.c. */
struct fat_history {
    uint64_t clock;           /* counts sectors written */
    struct extents unclaimed; /* sector to clock: data that no entry has vouched for yet */
    struct extents slack;     /* sector: past the size of a file that is gone; not saved */
    struct extents dropped;   /* cluster, tagged with the node that lost it */
    struct extents dead;      /* sector, tagged with the second it died: a deleted file's bytes */
    struct extents relisted;  /* dead sector, tagged with when it was listed again; not saved */
    bool needs_saving;        /* what was last saved takes live sectors for dead */
};

struct fat_arrival {
    uint32_t parent;
    uint32_t slot;
    uint64_t written_at;
};

struct fat_tree {
    struct fat_geometry geometry;
    struct fat_source source;
    const char *trouble; /* why the model gave up; if set, the tree is only good for closing */
    struct extents table;
    struct extents owners; /* cluster to index in the chain, tagged with the node */
    struct {
        ARRAY_OF(struct fat_node *);
    } nodes;
    struct fat_ids changed;
    struct fat_ids unlisted;
    struct fat_history history;

    /* Work in hand, private to fat/. It is kept here so that a failed read can be tried again. */
    struct extents written;  /* sector to clock, since the last follow */
    struct extents unread;   /* directory sectors */
    struct extents suspects; /* clusters that may begin an unlisted directory */
    struct {
        ARRAY_OF(struct fat_arrival);
    } arrivals;
    struct fat_ids walks;
    struct fat_ids waiting; /* nodes whose chains stop short */
    struct fat_ids detached;
    struct fat_ids free_ids;
    uint32_t nonsense_links;
    uint32_t held_slots;
    uint64_t contested_runs; /* taken from one node for another in this follow */
    bool ownership_changed;
};

/* Reads the whole filesystem. Every node starts out changed. */
int fat_tree_open(struct fat_tree **opened, const struct fat_source *source,
                  const struct fat_geometry *geometry);
void fat_tree_close(struct fat_tree *tree);

void fat_tree_note(struct fat_tree *tree, uint32_t sector, uint32_t count, bool zeroed);
int fat_tree_follow(struct fat_tree *tree, uint32_t now_seconds);

/* Empties `changed` and frees the nodes that are gone. */
void fat_tree_acknowledge(struct fat_tree *tree);

/* Null if there is none. */
static inline struct fat_node *fat_tree_node(const struct fat_tree *tree, uint32_t id)
{
    return id < tree->nodes.count ? tree->nodes.items[id] : NULL;
}

/* A stretch of sectors that all belong to one node, or to none. */
struct fat_span {
    uint32_t count;
    struct fat_node *node;
    uint32_t node_sector; /* where in the node it begins */
};

/* The longest such stretch from `sector`, within `end` and one side of the data area's bounds. */
struct fat_span fat_tree_span(const struct fat_tree *tree, uint32_t sector, uint32_t end);

/* Whether a sector lies before the data area or in a directory. */
bool fat_tree_is_metadata(const struct fat_tree *tree, uint32_t sector);

/* Where a node's sectors from `node_sector` lie on the disk, as far as they are in a row. */
bool fat_tree_locate(const struct fat_tree *tree, const struct fat_node *node, uint32_t node_sector,
                     struct extent *found);

/* The directory above a node; for an unlisted one, the one that its ".." names, or else null. */
struct fat_node *fat_tree_parent(const struct fat_tree *tree, const struct fat_node *node);

/* Writes a node's path. One too long loses its start; an unlisted directory's name is "". */
void fat_tree_path(const struct fat_tree *tree, const struct fat_node *node, char *path,
                   size_t path_bytes);

/* Whether a node's first cluster was freed while its entry stayed as it was. */
static inline bool fat_node_was_freed(const struct fat_node *node)
{
    return node->freed_at > node->written_at;
}

#endif
