/*
 * The card as the engine sees it. All of the engine's I/O passes through here, for three reasons.
 *
 * Position. A layout counts sectors from an origin of its own, which need not be sector 0 of the
 * card that was named: it was made in a partition and is now opened by the whole disk's name, or
 * the reverse, or it begins before a partition so that its erase units are the device's.
 *
 * Bounds. Nothing outside the layout changes. Where its first page begins in front of it, those
 * sectors read as zeros, and are written as they are at that moment.
 *
 * Identity. A reader keeps its name when another card goes in. So the first write after a flush or
 * a failure reads a superblock, and nothing is written unless that is as we left it. Once it is
 * not, reads fail too, and each looks whether our card is back.
 */
#ifndef FATFTL_FTL_START_WINDOW_H
#define FATFTL_FTL_START_WINDOW_H

#include <pthread.h>
#include <stdatomic.h>

#include "ftl/place/layout.h"

/* Which part of the named card is seen, and where. */
struct window_place {
    int64_t origin;   /* the named card's sector that is sector 0; negative if before its start */
    uint32_t sectors; /* from there */
};

/* A sector that tells this card from another. */
struct witness {
    uint32_t sector;
    uint64_t hashes[2]; /* as last written, and as last seen or flushed; 0 for zeros */
    bool awaits_flush;
};

struct window {
    struct card card; /* it has no `start`, `check_room` or `close` */
    struct card *named;
    struct window_place place;
    struct report report;

    uint32_t start; /* of what may be written */
    uint32_t end;
    pthread_mutex_t lock; /* guards the next two; a reader takes it only to check the identity */
    struct witness witnesses[3]; /* the superblocks, and the boot sector */
    bool is_checked;
    atomic_bool is_swapped;
};

/* At first it shows the named card as it is, and lets nothing be written. */
void window_init(struct window *window, struct card *named, struct report report);
void window_free(struct window *window);

void window_move(struct window *window, struct window_place place);

/* Allows writes to a layout, on the card that is there now. */
void window_admit(struct window *window, const struct layout *layout);

/* The window's number for the named card's first sector, or 0 if it begins later. */
static inline uint32_t window_lead(const struct window *window)
{
    return window->place.origin < 0 ? (uint32_t)-window->place.origin : 0;
}

#endif
