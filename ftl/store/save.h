/*
 * The store's part of a checkpoint: the map, the index of the stage, and where the log stood. With
 * the records that follow in the log, that gives the whole volume.
 *
 * Saving is three steps: encode; persist; and once the frame is durable, release. Loading is
 * decode, for each frame, and then replay. No client may be at work during that.
 */
#ifndef FATFTL_FTL_STORE_SAVE_H
#define FATFTL_FTL_STORE_SAVE_H

#include "base/codec.h"
#include "ftl/store/store.h"

/* Where the log stood, and the oldest record that the stage needed. */
struct capture {
    uint64_t head;
    uint64_t tail;
    size_t image_bytes; /* what the stage's image took of the frame */
    bool is_damaged;    /* the image is no good */
};

enum save_kind {
    SAVE_CHANGES,
    SAVE_QUICKLY, /* likewise, but none of the log is freed */
    SAVE_SNAPSHOT,
};

/* Adds to `retired` the card sectors that are free once this is durable. */
struct capture store_encode(struct store *store, struct encoder *encoder, enum save_kind kind,
                            struct extents *retired);

/* `is_marking` once the NVRAM's header is this session's, so that its mark may be set. */
int store_persist_captured(struct store *store, struct capture capture, bool is_marking);
void store_release(struct store *store, struct capture capture, uint64_t next_frame,
                   bool is_marking);

void store_decode(struct store *store, struct decoder *decoder, uint32_t version);

/* Whether the map lies within card sectors [start, end). */
bool store_map_is_within(const struct store *store, uint32_t start, uint32_t end);

/* Whether the NVRAM has what the checkpoint indexes, and is not an old copy. */
bool store_can_replay(const struct store *store);

/*
 * Applies the next record, if there is one. -ENODATA if there was one, and its header is damaged
 * beyond repair; -EBADMSG if the log makes no sense. Neither is reported.
 */
int store_replay(struct store *store, struct log_record *record, bool *found);

/* Instead of a replay, if the last frame has an image: puts that in a log of its own, in memory. */
int store_restore_stage(struct store *store);

/* Frees what only loading needed, once the store has the log that it will write to. */
void store_end_loading(struct store *store);

/* Drops what was loaded: the stage, and with `has_no_map`, all. */
void store_forget(struct store *store, bool has_no_map);

#endif
