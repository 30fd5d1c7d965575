/*
 * The whole state of an open volume, and the steps of housekeeping. Private to ftl/.
 *
 * Clients touch only the store. All the rest belongs to housekeeping, which is one thread, and goes
 * round: watch the log, plan, place, publish, checkpoint.
 */
#ifndef FATFTL_FTL_ENGINE_H
#define FATFTL_FTL_ENGINE_H

#include "fat/edits.h"
#include "ftl/classes.h"
#include "ftl/pages.h"
#include "ftl/store.h"
#include "ftl/superblock.h"
#include "ftl/view.h"

/* New data and new names are on the card view within ten seconds; this leaves time to write them.
 */
#define DUE_MS 7500U

/* Overwrites, and deletions while a file grows, wait this long for company. */
#define LAZY_MS 300000U

/* A client writes, and writes again, in pages of its own of this size. */
#define CLIENT_PAGE_SECTORS 8U

/* The steps of a publish, each durable before the next. */
enum phase {
    PHASE_UNLIST,    /* entries whose clusters another is about to have */
    PHASE_LINKS,     /* new directory clusters, new chains, and chains that end sooner */
    PHASE_REDIRECTS, /* links of listed files that now lead elsewhere */
    PHASE_ENTRIES,
    PHASE_BOOT,
    PHASE_COUNT,
};

/* A publish under way. After an error it is finished before anything else changes. */
struct publication {
    bool is_active;
    bool lacks_room;                     /* for some directory, which is left out */
    bool cuts_a_chain;                   /* short, for another to have the rest */
    struct extents pages[PHASE_COUNT];   /* still to write */
    struct fat_edits edits[PHASE_COUNT]; /* of directories */
    struct extents holds;                /* links as they are during PHASE_LINKS */
    struct {
        ARRAY_OF(uint64_t);
    } unlistings; /* offsets of entries */
    uint32_t free_clusters;
};

/* The journal on the card. */
struct journal {
    struct frames frames;
    bool needs_snapshot;
    bool needs_superblock;
    uint32_t weaker_superblock; /* the copy to write first: it may be damaged or out of date */
    bool second_is_in_fat;      /* its place is part of a FAT in use until the adoption ends */
    struct extents releasing;   /* card sectors to free once the next checkpoint is durable */
    struct extents bad;         /* card sectors that were marked bad before we had the card */
    struct encoder history;     /* the tree's, as last loaded or saved */
    uint64_t saved_ms;
    uint64_t marked; /* a log position that the NVRAM's durable mark has reached */
};

/* The threads, and what they share under the store's lock. */
struct keeper {
    pthread_t housekeeper;
    pthread_t persister;
    bool is_running;
    bool is_stopping;
    bool is_pressed;       /* a writer waits for room */
    bool may_drain;        /* a flush of bulk data had better wait for the card than the NVRAM */
    uint64_t drain_to;     /* one does, for the log before this */
    uint64_t flushed_bulk; /* the store's count at the last flush */
    uint64_t planned_bulk; /* and when all that was staged was last planned */
    uint64_t rounds;       /* finished */
    int error;             /* of the last one */
    uint64_t persisted_ms; /* without the threads */
    pthread_cond_t round_done;
    pthread_cond_t stop;
    struct ftl_status status;
};

struct ftl {
    struct card metered; /* the caller's card, with its writes counted */
    struct card *card;
    struct nvram *nvram;
    struct ftl_options options;
    struct superblock superblock;
    struct store store;
    struct space space;
    struct allocator allocator;
    struct lanes lanes;
    struct classes classes;
    struct pages pages;
    struct view view;
    struct publication publication;
    struct journal journal;
    struct keeper keeper;

    struct fat_tree *tree;   /* null while the volume is opaque */
    struct fat_tree *former; /* until it is read afresh: kept only to hear of writes */
    bool tree_is_new;        /* the view has not seen it yet */
    const char *opaque_reason;
    bool has_other_partitions;
    bool may_reclaim;         /* not before recovery has seen what was deleted */
    struct log_cursor seen;   /* the tree has been told of the records before this */
    struct extents retraced;  /* while retracing: metadata sectors to their sources, as of `seen` */
    bool table_touched;       /* the partition table or a boot sector may have changed */
    uint64_t retry_ms;        /* when to look again at a FAT32 that made no sense */
    struct extents unsettled; /* placed, like the map, but not yet told to the view */
    struct extents waiting;   /* staged sectors of new data, tagged with their first write's time */
    struct extents holes;     /* volume sectors of files, zeroed since they were placed */
    uint64_t holes_ms;        /* since when */
    uint32_t cleaning_credit; /* sectors that the cleaner may move unforced */
    uint8_t *buffer;          /* for placing */
    uint64_t random;

    bool was_ours; /* the card, when this start found it */
    bool stopped_cleanly;
    enum ftl_recovery recovery;
    uint64_t repairs;
    uint32_t damaged_pages;
};

/* engine.c */
struct ftl *engine_create(struct card *card, struct nvram *nvram,
                          const struct ftl_options *options);
void engine_lay_out(struct ftl *ftl, const struct fat_tree *card_tree);
void engine_free(struct ftl *ftl);
uint64_t engine_random(struct ftl *ftl);

/* watch.c: keeps the tree in step with the log, and reclaims deleted files. */
void watch_note(struct ftl *ftl, uint64_t up_to);
int watch_follow(struct ftl *ftl, bool is_last);
void watch_restart(struct ftl *ftl);
/* Brings `journal.history` up to date, if there is a tree to tell it. */
void watch_save_history(struct ftl *ftl);

/* retrace.c: notes records as watch_note does, but lets the tree follow between them. */
struct fat_source retrace_source(struct ftl *ftl);
int retrace(struct ftl *ftl, uint64_t up_to, uint32_t now_seconds);

/* files.c: keeps the view in step with the tree and the map. */
void files_update(struct ftl *ftl);
void files_settle(struct ftl *ftl, uint32_t id);
void files_moved(struct ftl *ftl, struct extent moved);
void files_close(struct ftl *ftl, uint32_t id);
void files_forecast(struct ftl *ftl);
uint32_t files_goal_sectors(struct ftl *ftl, const struct lane *lane, uint32_t settled_bytes);
uint32_t files_size(const struct ftl *ftl, const struct fat_node *node);

/* plan.c: decides what goes to the card, and in which lane. */
struct urgency {
    uint64_t horizon; /* whatever depends on the log before this must go */
    bool is_early;    /* nothing waits for a checkpoint yet */
    bool may_carry;   /* to the log's head, instead of to the card */
    bool close_files;
    bool is_last;
};
bool plan_batch(struct ftl *ftl, struct urgency urgency); /* true if it left something out */

/* loose.c: likewise. */
bool plan_sectors(struct ftl *ftl, const struct extents *sectors, bool for_cleaner);

/* place.c: writes the batch and moves the map. `source` is null for the volume itself. */
int place_batch(struct ftl *ftl, const struct fat_source *source);
int place_edits(struct ftl *ftl, struct fat_edits *edits);

/* cleaner.c: plans to empty some segments, and says whether it found any worth it. */
bool cleaner_plan(struct ftl *ftl, bool is_needed);

/* draft.c works out the pages of a publish; publish.c writes them. */
void draft_publication(struct ftl *ftl, bool is_last);
int publish(struct ftl *ftl, bool is_last);
int publish_resume(struct ftl *ftl);
void publication_clear(struct publication *publication);

/* payload.c. Encoding captures the store, and says where the log stood. */
struct capture {
    uint64_t head;
    uint64_t tail;
};
struct capture payload_encode(struct ftl *ftl, struct encoder *encoder, bool is_snapshot);
bool payload_decode(struct ftl *ftl, struct decoder decoder);

/* checkpoint.c. Loading gives -EBADMSG, unreported, for a damaged journal. */
int checkpoint_load(struct ftl *ftl);
int checkpoint_commit(struct ftl *ftl);
int checkpoint_set_state(struct ftl *ftl, enum superblock_state state);

/* housekeeping.c */
int housekeeping_round(struct ftl *ftl, bool is_pressed);
int housekeeping_finish(struct ftl *ftl);

/* keeper.c */
int keeper_make_room(void *context);
/* With the store's lock: whether enough bulk data has come since its count was `since`. */
bool keeper_would_drain(const struct ftl *ftl, uint64_t since);
/* Waits, with the store's lock, for a checkpoint that reaches `drain_to`. It may not come. */
void keeper_drain(struct ftl *ftl);
void keeper_stop(struct ftl *ftl);

/* recover.c. Replay gives -EBADMSG, unreported, for a damaged or stale NVRAM. */
int recover_replay(struct ftl *ftl);
int recover_mend(struct ftl *ftl, bool apply, uint64_t *changes);

/* adopt.c. Planning writes nothing; it fills the map and the edits that make the new volume. */
int adopt_read_tree(struct ftl *ftl, const struct fat_geometry *geometry, struct fat_tree **tree);
int adopt_plan(struct ftl *ftl, struct fat_geometry found, bool is_ours, struct fat_edits *edits);

/* status.c */
void status_collect(struct ftl *ftl, struct ftl_status *status);

#endif
