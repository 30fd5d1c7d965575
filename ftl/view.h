/*
 * The card view as it should be: for each node of the volume's tree, its homes on the card.
 * ftl/publish.c brings the card into line with it. A home is kept from reuse from the moment it is
 * assigned until a publish has taken it off the card.
 */
#ifndef FATFTL_FTL_VIEW_H
#define FATFTL_FTL_VIEW_H

#include "fat/tree.h"
#include "ftl/lanes.h"

#define VIEW_NEVER UINT64_MAX

/* Where the card lists a node, and the chain that it gives it. */
struct listing {
    uint64_t entry_offset; /* 0 if nowhere */
    uint32_t head;
    uint32_t id; /* 0 once the node is gone */
    bool is_directory;
};

/* What we know of a node beyond what the volume says. */
struct file {
    struct extents homes; /* index to card cluster; past `settled_bytes`, a forecast */
    struct listing listing;
    uint32_t settled_bytes;  /* this much lies in its homes, overwrites apart */
    uint32_t forecast_bytes; /* the size that the card shows while it grows, or 0 */
    uint32_t placed_sectors; /* this much is in the batch being placed, or before it */
    uint32_t pending;        /* while planning: 1 + its index among the plan's files */
    uint64_t written_ms;     /* when it last had new data */
    uint64_t assumed_ms;     /* when it last settled over bytes that it was not seen to write */
    uint32_t heir_of;        /* the node of the inherited tree whose clusters it has, or 0 */
    uint32_t assumed_sector; /* where those begin */
    uint64_t last_position;  /* of that data in the log */
    uint64_t *sector_hashes; /* of a directory, as published */
    uint32_t hashed_sectors;
    uint32_t published_clusters; /* of a directory */
    uint8_t lane;                /* 0 if it has none */
    uint8_t closings;
    bool is_dirty;
    bool is_behind;
};

/* A file's data, size and chain can reach the volume this far apart. */
#define FILE_DATA_LAG_MS 60000U

/* Whether a settled sector may still be waiting for its first data. */
static inline bool file_may_lack(const struct file *file, uint32_t sector, uint64_t now_ms)
{
    return file->assumed_ms && now_ms < file->assumed_ms + FILE_DATA_LAG_MS &&
           sector >= file->assumed_sector;
}

struct view {
    struct space *space;
    struct fat_geometry geometry;
    struct {
        ARRAY_OF(struct file);
    } files;                  /* by node id */
    struct extents claims;    /* card cluster to index, tagged with the node */
    struct extents links;     /* the FAT as published, less what has been freed since */
    struct extents released;  /* card clusters to free after the next publish, unless claimed */
    struct extents inherited; /* card sectors of the tree that the card had before */
    struct extents bequests;  /* its clusters, tagged with its nodes */
    struct extents pool;      /* card sectors set aside for directories */
    struct extents pool_free; /* card clusters in them */
    struct fat_ids dirty;
    struct fat_ids behind; /* files with less settled than their size */
    struct {
        ARRAY_OF(struct listing);
    } departed;
    uint64_t due_ms;
    uint8_t label[FAT_LABEL_BYTES];
    bool has_label;
    bool shows_unlisted;
    bool is_new;       /* the boot sector still leads to the inherited tree */
    bool needs_blank;  /* that tree is of no use: first replace it by an empty one */
    bool links_unsure; /* any page of the FAT may be wrong */
    bool lacks_room;   /* the last publish left some directory out */
    bool is_crowded;   /* directories must not take more than their share of the spare */
};

/* Starts from the tree that the bare card has, if it has one that can be read. */
void view_init(struct view *view, struct space *space, const struct fat_geometry *geometry,
               const struct fat_tree *found);
void view_free(struct view *view);

/* Forgets every file. The card gets an empty tree with this geometry, and then the new files. */
void view_reset(struct view *view, const struct fat_geometry *geometry);

/* Valid until a higher id is asked for. */
struct file *view_file(struct view *view, uint32_t id);

void view_touch(struct view *view, uint32_t id, uint64_t due_ms);
void view_put_behind(struct view *view, uint32_t id);

/*
 * How many of `count` clusters may be a file's homes. The inherited tree shares the FAT until it is
 * replaced, so a chain that ran through two of its files would cross-link them.
 */
uint32_t view_admit(struct view *view, uint32_t id, uint32_t cluster, uint32_t count);

/* Gives a node homes from `index`, at most its length, taking them from whoever has them. */
void view_assign(struct view *view, uint32_t id, uint32_t index, uint32_t cluster, uint32_t count);

void view_cut(struct view *view, uint32_t id, uint32_t index);
void view_remove(struct view *view, uint32_t id);

/* Gives a directory one more cluster. */
bool view_grow_directory(struct view *view, struct allocator *allocator, uint32_t id,
                         uint32_t most_sectors);

/* After a publish: frees what the card no longer shows. */
void view_release(struct view *view);

#endif
