/*
 * Second copies of the pages that hold the volume's own FAT and directories. Every file depends on
 * those, so they must not cost more than a page of footage when they go bad.
 *
 * Such a page has a hash, which every read checks, and a twin elsewhere on the card. The hash also
 * vouches for the twin, so a twin can be given up at any time, with no checkpoint.
 *
 * Everything counts card pages, and is thread-safe.
 */
#ifndef FATFTL_FTL_HEALTH_TWINS_H
#define FATFTL_FTL_HEALTH_TWINS_H

#include <pthread.h>

#include "base/codec.h"

struct twin {
    uint32_t page;
    uint32_t hash;
};

struct twins {
    pthread_mutex_t lock;   /* guards all below; no other is taken while it is held */
    struct extents pages;   /* page to its twin, tagged with the hash */
    struct extents unsaved; /* pages */
    struct extents freed;  /* twins that are no longer needed, for the owner of the space to take */
    struct extents ailing; /* pages that are down to one good copy */
};

void twins_init(struct twins *twins);
void twins_free(struct twins *twins);

void twins_set(struct twins *twins, uint32_t page, struct twin twin);
bool twins_get(struct twins *twins, uint32_t page, struct twin *twin);
bool twins_overlap(struct twins *twins, uint32_t page, uint32_t count);

/* These pages lose their twins. */
void twins_drop(struct twins *twins, uint32_t page, uint32_t count);

/* A copy of the map from each page to its twin's, which is the low half of the value. */
struct extents twins_list(struct twins *twins);

void twins_note_ailing(struct twins *twins, uint32_t page);

/* Each returns that set, and leaves it empty. */
struct extents twins_take_ailing(struct twins *twins);
struct extents twins_take_freed(struct twins *twins);

/* The part of a checkpoint. Twins must lie in pages [first, end). */
void twins_encode(struct twins *twins, struct encoder *encoder, bool is_snapshot);
void twins_decode(struct twins *twins, struct decoder *decoder, uint32_t first, uint32_t end);

#endif
