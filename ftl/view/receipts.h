/*
 * What the card view has shown: for each file and directory, a hash of its path and one of its
 * content. After a cut and a PC's visit, they tell which side changed what (ftl/start/merge.h).
 *
 * A receipt is given when its publish is drafted, and confirmed once that is on the card. So a node
 * of the bare card that matches a receipt is as we wrote it, and a node of the volume that matches
 * a confirmed one was there for the PC to see. A receipt that is missing only keeps more.
 *
 * A cut inside a publish can leave a file's old entry over any mix of its old and new chain. So
 * until the publish is over, each entry that it replaces or removes has a receipt of its own.
 */
#ifndef FATFTL_FTL_VIEW_RECEIPTS_H
#define FATFTL_FTL_VIEW_RECEIPTS_H

#include "base/codec.h"
#include "fs/fs.h"

struct receipt {
    uint64_t path;
    uint64_t content; /* of a file: its size, its dates and attributes, and where its bytes lie */
};

/* A file as the card lists it. */
struct listed {
    struct receipt receipt;
    uint64_t entry; /* a hash of its path, size, dates, attributes and first sector; 0 for none */
};

/* What a node was last given. */
struct holder {
    uint32_t key; /* 0 for none */
    uint64_t entry;
};

struct receipts {
    struct extents given;   /* part of the path's hash, to the rest of the receipt */
    struct extents unsaved; /* those keys that no durable checkpoint has as they are */
    struct extents pending; /* and those that the publish under way will confirm */
    struct extents lapsing; /* or end: receipts without a path, for the versions that it replaces */
    struct extents claimed; /* or has given, changed or not */
    struct {
        ARRAY_OF(struct holder);
    } holders; /* by node id */
    struct {
        ARRAY_OF(struct listed);
    } inherited;       /* the files that the card had at the start, until the first publish */
    uint32_t searches; /* for a namesake, in the publish under way */
    bool has_news;     /* a path is confirmed that the last checkpoint did not have */
};

enum receipt_state {
    RECEIPT_NONE,
    RECEIPT_GIVEN,
    RECEIPT_CONFIRMED,
};

/* The hash of a node's path, from that of its parent; the root's is 0. */
uint64_t receipt_path(const struct fs_tree *tree, const struct fs_node *node, uint64_t parent_path);

/* `places` maps the file's sectors to the card's. */
uint64_t receipt_content(const struct fs_tree *tree, const struct fs_node *node,
                         uint64_t size_bytes, const struct extents *places);

/* For a file that is shown under a made-up name. */
struct receipt receipt_without_path(uint64_t content);

/* Adds to `places` the sectors of `clusters` (index to cluster). */
void receipt_add_places(struct extents *places, const struct fs_geometry *geometry,
                        const struct extents *clusters);

/* `path` is null for a file that is shown under a made-up name. */
struct listed receipt_list(const struct fs_tree *tree, const struct fs_node *node,
                           const uint64_t *path, uint64_t size_bytes, const struct extents *places);

/* Whether it has a name that the card view gives a directory that no other lists yet. */
bool receipt_is_stand_in(const struct fs_tree *card_tree, const struct fs_node *node);

/* An adoption makes such a name real, so the files under one are visited with and without it. */
typedef void receipt_visitor(void *context, const struct fs_node *file, struct listed listed);
void receipt_each_file(const struct fs_tree *card_tree, receipt_visitor *visit, void *context);

/* Notes the files that the first publish is to replace. */
void receipts_inherit(struct receipts *receipts, const struct fs_tree *card_tree);

/* Returns whether the node had another path before, or none. At most `most` are kept. */
bool receipts_give(struct receipts *receipts, uint32_t id, struct listed listed, uint32_t most);

/* Returns whether the node had one. */
bool receipts_withdraw(struct receipts *receipts, uint32_t id);

/* For a new tree: node ids mean nothing any more; and once all are given, no other counts. */
void receipts_forget_nodes(struct receipts *receipts);
void receipts_drop_others(struct receipts *receipts);

void receipts_confirm(struct receipts *receipts);

enum receipt_state receipts_find(const struct receipts *receipts, struct receipt receipt);

/* Likewise with any content. */
enum receipt_state receipts_find_path(const struct receipts *receipts, uint64_t path);

/*
 * Whether a publish that is not known to be finished replaces or removes this entry, or one with
 * the same path has taken its receipt.
 */
bool receipts_is_replaced(const struct receipts *receipts, struct listed listed);

/* Adds to `keys` that of a receipt that was given, or takes it out again. */
void receipts_pick(const struct receipts *receipts, struct receipt receipt, bool is_picked,
                   struct extents *keys);

/* Leaves of these receipts only that their content was shown. */
void receipts_strip_paths(struct receipts *receipts, const struct extents *keys);

/* The contents of all, in order, for bsearch and free(). There are `given.keys`. */
uint64_t *receipts_list_contents(const struct receipts *receipts);
int receipt_compare_hashes(const void *a, const void *b);

void receipts_encode(const struct receipts *receipts, struct encoder *encoder, bool is_snapshot);
void receipts_decode(struct receipts *receipts, struct decoder *decoder);
void receipts_note_saved(struct receipts *receipts);

void receipts_free(struct receipts *receipts);

#endif
