/*
 * The card view: the filesystem that a PC sees on the bare card. It shows the volume's tree with
 * each file at its homes (ftl/place/homes.h), and directories of its own.
 *
 *   pool.h         clusters for those directories
 *   directories.h  their bytes, and where each node is listed
 *   publication.h  which pages a publish changes, and in which order that is safe
 *   hiding.h       keeps a PC off the hidden state while the server runs
 *   publish.h      writes them; pages.h journals them first, and notices a PC's changes
 *   receipts.h     what has been shown, to tell a PC's changes from the volume's
 *
 * Each start builds the directories afresh, and switches from the tree that it inherited with one
 * write of the boot sector. All of it belongs to housekeeping's thread.
 */
#ifndef FATFTL_FTL_VIEW_VIEW_H
#define FATFTL_FTL_VIEW_VIEW_H

#include "fs/allocation.h"
#include "ftl/place/placer.h"
#include "ftl/view/pages.h"
#include "ftl/view/pool.h"
#include "ftl/view/receipts.h"

/* The steps of a publish, each durable before the next. */
enum phase {
    PHASE_UNLIST,    /* entries and chains whose clusters another is about to have */
    PHASE_LINKS,     /* new directory clusters, new chains, and chains that end sooner */
    PHASE_REDIRECTS, /* links of listed files that now lead elsewhere */
    PHASE_ENTRIES,
    PHASE_BOOT,
    PHASE_COUNT,
};

/* A publish under way. After an error it is finished before anything else changes. */
struct publication {
    bool lacks_room;                   /* for some directory, which is left out */
    struct extents pages[PHASE_COUNT]; /* still to write */
    struct edits edits[PHASE_COUNT];   /* of directories */
    struct fs_relinking relinking;
    struct fs_ids relisted; /* nodes that may have got, lost or changed a name on the card */
    struct {
        ARRAY_OF(uint64_t);
    } unlistings;          /* the listings' offsets */
    struct extents hidden; /* clusters, at a clean stop */
    uint32_t free_clusters;
};

/* Where the card lists a node, and the chain that it gives it. */
struct listing {
    uint64_t offset; /* on the card; 0 if nowhere */
    uint32_t head;
    uint32_t id; /* 0 once the node is gone */
    bool is_directory;
};

/* A node as last published. */
struct shown {
    struct listing listing;
    uint64_t *sector_hashes; /* of a directory */
    uint32_t hashed_sectors;
    uint32_t clusters; /* of a directory */
};

/* In clusters of the card view. */
struct hiding {
    struct extents marked;    /* given a mark, if they were in no chain */
    struct extents published; /* those of them whose links have been written since */
    uint64_t next_ms;         /* no publish is made for their sake before this */
};

/* What a publish needs of the checkpoints. */
struct view_journal {
    /* Makes the pages' intents durable. */
    int (*commit)(void *context);
    /* Makes another layout the card's. */
    int (*change_layout)(void *context, const struct layout *layout);
    /* Adds the card sectors that a PC must keep off, beyond those of the map. */
    void (*add_hidden)(void *context, struct extents *sectors);
    void *context;
};

struct view {
    struct placer *placer;
    struct homes *homes; /* the placer's */
    struct view_journal journal;
    struct pages pages;
    struct pool pool;
    struct receipts receipts;
    struct fs_allocation allocation;
    struct {
        ARRAY_OF(struct shown);
    } nodes; /* by id */
    struct {
        ARRAY_OF(struct listing);
    } departed;
    struct extents inherited; /* card sectors of the tree that the card had before */
    struct hiding hiding;
    struct publication publication;
    struct fs_label label;
    bool shows_unlisted;
    bool is_formatted;      /* at this start, so nothing of the card's boot area is to be kept */
    bool needs_blank;       /* the inherited tree is of no use: first replace it by an empty one */
    bool links_unsure;      /* any of the card's links may be wrong */
    bool lacks_room;        /* the last publish left some directory out */
    bool has_bad_directory; /* a page of the pool has gone bad; view_reset is the cure */
};

/* From here on, `pages` can be loaded. */
void view_init(struct view *view, struct placer *placer, struct view_journal journal);
void view_free(struct view *view);

/* After placer_lay_out, with the same tree. */
void view_inherit(struct view *view, const struct fs_tree *card_tree);

/* Forgets every file. The card gets an empty tree with this geometry, and then the new files. */
void view_reset(struct view *view, struct fs_geometry geometry);

/* Whether it has anything that came from a tree. */
bool view_has_files(const struct view *view);

/* Whether a bad page keeps the card from being as it was published. */
bool view_is_stale(const struct view *view);

/* Whether a PC sees every file and directory of the volume's tree, once it is published. */
bool view_is_complete(const struct view *view);

/* Adds the card sectors that the view uses for itself. */
void view_add_unmovable(const struct view *view, struct extents *sectors);

/* For this folder. */

static inline const struct fs_format *view_format(const struct view *view)
{
    return fs_format_of(view->homes->geometry.kind);
}

/* The tree to show; null for an empty one. */
static inline const struct fs_tree *view_tree(const struct view *view)
{
    return view->needs_blank ? NULL : view->placer->watch->tree;
}

/* Valid until a higher id is asked for. */
struct shown *view_node(struct view *view, uint32_t id);

/* Has the publish write the pages of these sectors in a phase. */
void view_add_pages(struct view *view, enum phase phase, uint32_t sector, uint32_t count);
void view_add_link_pages(struct view *view, enum phase phase, struct extent clusters);
void view_add_boot_pages(struct view *view);

void view_clear_publication(struct view *view);

#endif
