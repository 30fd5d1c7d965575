/*
 * The client's path: the bytes of the volume. It knows no filesystem.
 *
 * A sector reads from the stage if it is there, else from the card where the map says, else as
 * zeros. Clients only add to the log, and wait for nothing but room in it. Housekeeping, which is
 * one thread, moves sectors to the card (move.h), always to a new place. The old place and the log
 * are freed only after a checkpoint that no longer needs them (save.h).
 *
 * Functions take the lock themselves unless they say that they need it.
 */
#ifndef FATFTL_FTL_STORE_STORE_H
#define FATFTL_FTL_STORE_STORE_H

#include <pthread.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "base/source.h"
#include "card/card.h"
#include "ftl/health/health.h"
#include "ftl/store/counters.h"
#include "ftl/store/pins.h"
#include "journal/image.h"

/*
 * If card and NVRAM are files on one disk, persisting bulk data would write it there twice. So a
 * flush that follows some may wait instead until housekeeping has drained the log to the card.
 */
struct drain {
    bool is_allowed;
    uint64_t position;     /* a flush waits for the log before this */
    uint64_t bulk_sectors; /* in large writes, since the start */
    uint64_t flushed_bulk; /* that count at the last flush */
    uint64_t planned_bulk; /* and when all that was staged was last planned */
};

/* With flush=card, what makes a write durable is a checkpoint. See card_flush.h. */
struct card_flush {
    bool is_on;
    uint32_t most_sectors; /* in the stage, by weight */
    struct extents
        slight; /* staged sectors that differ little from the card's, and so weigh less */
    uint32_t saved_sectors; /* the weight at the last capture */
    uint64_t written;       /* log positions: past the clients' last record, */
    uint64_t wanted;        /* what flushes wait for, */
    uint64_t saved;         /* and what the last durable checkpoint has */
    uint64_t withheld;      /* likewise, while flushes are not to hear of it yet; else 0 */
    bool is_withholding;
    uint64_t unsaved_ms;     /* of the first write since the last capture, or TIME_NEVER */
    uint64_t saving_ms;      /* of the first in a capture that is not durable yet, likewise */
    struct extents restaged; /* volume sectors whose place in the stage has changed since then */
    bool is_damaged;         /* a record could not be read for the last capture */

    bool may_hold; /* housekeeping has a thread, so writers can wait for it */
    bool is_holding;
    uint64_t hold_from; /* while it does, no client's record goes past this position */
    uint32_t holds;     /* that have ended */
    uint32_t held_writers;
    pthread_cond_t changed; /* `saved`, `holds` or `held_writers` */
};

/* The stage as the card's journal has it. Only housekeeping and the start touch this. */
struct saved_stage {
    bool has_image;         /* so the journal needs no log */
    struct extents index;   /* as of the last frame written */
    struct image image;     /* while frames are loaded */
    struct nvram *restored; /* holds the log for a while, if the stage was taken from the image */
};

struct store {
    /* The caller's, by way of `health`: writes are counted, and a bad sector reads as zeros. */
    struct card card;
    struct card *inner_card;
    struct health health;
    struct mends mends; /* of the log */
    uint32_t sectors;
    uint32_t wake_bytes; /* housekeeping wants to know each time this much has been logged */
    struct time_source clock;
    struct report report;

    struct saved_stage saved_stage;

    /* Called with the lock held when the log is full, and returns with it held. */
    int (*make_room)(void *context);
    void *context;

    /* Writers share it; one that changes part of a sector holds it alone. Taken first. */
    pthread_rwlock_t sector_lock;
    /* One thread persists at a time, for all that wait behind it. Taken before `lock`. */
    pthread_mutex_t persist_lock;
    /* Guards everything below. Never held across I/O. */
    pthread_mutex_t lock;
    pthread_cond_t drained; /* a generation of readers has finished */
    pthread_cond_t wake;    /* housekeeping has work */

    struct log log;
    struct log_mark durable;
    uint64_t marked;   /* a position that the NVRAM's durable mark has reached */
    int persist_error; /* sticks: the kernel reports a lost page only once */
    uint32_t interval;
    uint64_t next_wake;
    struct drain drain;
    struct card_flush card_flush;
    struct extents stage;
    struct extents map;     /* volume sector to card sector */
    struct extents moving;  /* volume sector to the card sector that it is being written to */
    struct extents unsaved; /* volume sectors whose mapping no durable checkpoint has */
    struct extents saving;  /* those of them that are in the checkpoint being written */
    struct extents retired; /* card sectors that the map has let go */
    uint64_t map_version;
    uint32_t readers[2];
    uint32_t reader_generation;
    struct pin *pins; /* a list; what they hold stays in `retired` */
    struct ftl_counters counters;
    atomic_uint delta_misses; /* in a row; needs no lock */
};

/* It has no sectors and no log yet. */
void store_init(struct store *store, struct card *card, struct time_source clock,
                struct report report);
void store_free(struct store *store);

/* For use with `lock`; its timed waits go by the monotonic clock. */
void store_init_condition(pthread_cond_t *condition);

static inline void store_lock(struct store *store)
{
    pthread_mutex_lock(&store->lock);
}

static inline void store_unlock(struct store *store)
{
    pthread_mutex_unlock(&store->lock);
}

static inline uint64_t store_now(const struct store *store)
{
    return time_now(&store->clock);
}

/* -EIO for a sector that is lost. The fault was reported when it was found. */
int store_read(struct store *store, void *buffer, uint32_t sector, uint32_t count);
struct sector_source store_source(struct store *store);

/* For housekeeping: gives zeros for the sectors that are lost, and adds them to `lost`. */
int store_read_leniently(struct store *store, void *buffer, uint32_t sector, uint32_t count,
                         struct extents *lost);
struct sector_source store_lenient_source(struct store *store);

/* Adds to a map the card sectors that a read of these volume sectors would use. */
void store_add_sources(struct store *store, uint32_t sector, uint32_t count,
                       struct extents *sources);

/* How many sectors from `sector` are all data or all a hole. */
uint32_t store_extent(struct store *store, uint32_t sector, bool *is_hole);

/* How full the store is, at one moment. */
struct store_level {
    uint64_t head;
    uint64_t tail;
    uint64_t capacity_bytes;
    uint32_t record_sectors; /* of the longest record */
    uint32_t staged_sectors;
    uint32_t mapped_sectors;
    uint32_t map_extents;
    uint32_t retired_sectors;
    bool has_unsaved; /* changes to the map */
    bool is_draining; /* a flush waits for a checkpoint */
    bool is_failed;   /* the NVRAM cannot be persisted */
    struct drain drain;
    struct ftl_counters counters;
};

struct store_level store_level(struct store *store);

/* Adds to one of `store->counters`. */
void store_count(struct store *store, uint64_t *counter, uint64_t amount);

/* These need the lock. */
void store_apply(struct store *store, const struct log_record *record);
void store_unmap(struct store *store, uint32_t sector, uint32_t count);
/* The card now holds what the volume did at log position `as_of`; later writes stay staged. */
void store_remap(struct store *store, struct extent moved, uint64_t as_of);
/* Waits for the reads under way, which may still use what was just given up. */
void store_drain_readers(struct store *store);

#endif
