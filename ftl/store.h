/*
 * The bytes of the volume, and all that clients share with housekeeping. It knows nothing of FAT32.
 *
 * A sector reads from the stage if it is there, else from the card where the map says, else as
 * zeros. Clients only add to the log. Housekeeping moves sectors to the card, always to a new
 * place, and frees the old place and the log only after a checkpoint that no longer needs them.
 */
#ifndef FATFTL_FTL_STORE_H
#define FATFTL_FTL_STORE_H

#include <pthread.h>
#include <stdatomic.h>

#include "fat/source.h"
#include "ftl/status.h"
#include "journal/stage.h"

struct store {
    struct card *card;
    uint32_t sectors;
    uint32_t wake_bytes; /* housekeeping wants to know each time this much has been logged */
    struct ftl_clock clock;
    struct report report;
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
    int persist_error; /* sticks: the kernel reports a lost page only once */
    uint32_t interval;
    uint64_t bulk_sectors; /* in large writes, since the start */
    uint64_t next_wake;
    struct extents stage;
    struct extents map;     /* volume sector to card sector */
    struct extents moving;  /* volume sector to the card sector that it is being written to */
    struct extents unsaved; /* volume sectors whose mapping no durable checkpoint has */
    struct extents saving;  /* those of them that are in the checkpoint being written */
    struct extents retired; /* card sectors that the map has let go */
    uint64_t map_version;
    uint32_t readers[2];
    uint32_t reader_generation;
    struct ftl_counters counters;
    atomic_uint delta_misses; /* in a row; needs no lock */
};

void store_init(struct store *store);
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
    return store->clock.now_ms(store->clock.context);
}

int store_read(struct store *store, void *buffer, uint32_t sector, uint32_t count);
int store_write(struct store *store, const uint8_t *buffer, uint32_t sector, uint32_t count);
int store_zero(struct store *store, uint32_t sector, uint32_t count);

/*
 * For housekeeping: logs a stretch of the stage again as one record, so that those it depends on
 * can go. Returns the bytes spent, or 0 if it is too large, has changed since, or finds no room.
 */
uint32_t store_carry(struct store *store, struct extent staged);

/*
 * For housekeeping, which alone frees the log: where the sectors from `sector` lie in it as they
 * are, and in `*count`, how many do so in a row. Null if they do not.
 */
const uint8_t *store_peek(struct store *store, uint32_t sector, uint32_t *count);

/* Makes the records before a position durable, and perhaps later ones. */
int store_persist(struct store *store, uint64_t up_to, const char *barrier);

/* How many sectors from `sector` are all data or all a hole. */
uint32_t store_extent(struct store *store, uint32_t sector, bool *is_hole);

struct fat_source store_source(struct store *store);

/* These need the lock. */
void store_apply(struct store *store, const struct log_record *record);
void store_unmap(struct store *store, uint32_t sector, uint32_t count);
void store_remap(struct store *store, struct extent moved, uint64_t as_of);

/* Waits, with the lock, for the reads under way, which may still use what was just given up. */
void store_drain_readers(struct store *store);

#endif
