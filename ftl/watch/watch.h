/*
 * Watches the log to keep a model of the volume's filesystem, the tree, in step with what clients
 * write. It finds the filesystem, gives up when there is none, and discards deleted files' bytes.
 *
 * A wrong belief here can cost wear, or show the card view wrongly. Only the discarding can change
 * what a read returns. All of it belongs to housekeeping's thread.
 */
#ifndef FATFTL_FTL_WATCH_WATCH_H
#define FATFTL_FTL_WATCH_WATCH_H

#include "fs/fs.h"
#include "ftl/store/store.h"
#include "ftl/watch/versions.h"

struct watch_listener {
    /* Whether the card view could have this filesystem's kind and cluster size. */
    bool (*can_show)(void *context, const struct fs_geometry *geometry);
    /* Node ids mean nothing any more. */
    void (*tree_is_gone)(void *context);
    /* A client has zeroed these sectors of a file. */
    void (*file_is_zeroed)(void *context, uint32_t sector, uint32_t count);
    /* Whether the tree may change in a checkpoint; see watch_encode. */
    bool (*may_run_ahead)(void *context);
    void *context;
};

struct watch {
    /* For others to read. Whoever acts on the tree's changes acknowledges them. */
    struct fs_tree *tree;      /* null while the volume is opaque */
    const char *opaque_reason; /* a constant */
    bool has_other_partitions;
    bool is_ahead; /* a checkpoint has changed the tree, and watch_conclude is due */

    bool may_reclaim;       /* for the start to set, once recovery has seen what was deleted */
    bool may_discard_zeros; /* likewise, once the map may change */

    struct store *store;
    struct watch_listener listener;
    struct fs_tree *former; /* until it is read afresh: kept only to hear of writes */
    struct log_cursor seen; /* the tree has been told of the records before this */
    struct versions versions;
    struct encoder history;   /* the tree's, as last loaded or saved */
    struct extents consulted; /* the sectors that showed that there is no filesystem, if so */
    bool table_touched;       /* the partition table or a boot sector may have changed */
    bool has_missed;          /* a record, since the last follow */
    uint64_t retry_ms;        /* when to look again at a filesystem that made no sense */
    uint64_t retry_position;  /* where the log was then */
};

void watch_init(struct watch *watch, struct store *store, struct watch_listener listener);
void watch_free(struct watch *watch);

/* Watches from the log's head on. */
void watch_begin(struct watch *watch);

/* Brings the tree up to the log's head. Unless `is_eager`, a failed reading is retried later. */
int watch_follow(struct watch *watch, bool is_eager);

/* Forgets the tree but not its history, to read it afresh at the next follow. */
void watch_restart(struct watch *watch);

/* Forgets the tree, and with `has_no_history`, what was loaded too. */
void watch_forget(struct watch *watch, bool has_no_history);

/* Whether a write here can change the tree. */
bool watch_is_metadata(const struct watch *watch, uint32_t sector);

/* Whether what was last saved takes live sectors for dead. */
bool watch_needs_saving(const struct watch *watch);

/*
 * The history, for a checkpoint of the log up to `head`. If a client has written since the last
 * follow, the tree runs ahead to there. Then watch_conclude, or a follow, must come before its use.
 */
void watch_encode(struct watch *watch, struct encoder *encoder, uint64_t head);
int watch_conclude(struct watch *watch);
void watch_decode(struct watch *watch, struct decoder *decoder);

/* As watch_encode, for a copy that no checkpoint will hold. */
void watch_copy_history(struct watch *watch, struct encoder *encoder, uint64_t head);

#endif
