/* When housekeeping runs: in its own thread, or in the caller's. */
#include <errno.h>
#include <string.h>
#include <time.h>

#include "ftl/engine.h"

#define TICK_MS 250U
#define STATUS_MS 1000U
#define RETRY_MS 1000U

/* Unflushed writes are made durable this often, by a thread that a stalled card cannot hold up. */
#define PERSIST_MS 2000U

static void wait_for(struct store *store, pthread_cond_t *condition, uint32_t delay_ms)
{
    struct timespec until;

    clock_gettime(CLOCK_MONOTONIC, &until);
    uint64_t nanoseconds = (uint64_t)until.tv_nsec + delay_ms * UINT64_C(1000000);
    until.tv_sec += (time_t)(nanoseconds / 1000000000);
    until.tv_nsec = (long)(nanoseconds % 1000000000);
    pthread_cond_timedwait(condition, &store->lock, &until);
}

static void refresh_status(struct ftl *ftl)
{
    struct ftl_status *status = memory_zeroed(1, sizeof *status);

    status_collect(ftl, status);
    store_lock(&ftl->store);
    ftl->keeper.status = *status;
    store_unlock(&ftl->store);
    free(status);
}

static void *keep_house(void *context)
{
    struct ftl *ftl = context;
    struct store *store = &ftl->store;
    struct keeper *keeper = &ftl->keeper;
    uint64_t status_ms = 0;
    uint64_t status_position = UINT64_MAX;

    store_lock(store);
    while (!keeper->is_stopping) {
        bool is_pressed = keeper->is_pressed;
        uint64_t next_wake = store->next_wake;
        uint64_t position = store->log.head.position + store->counters.checkpoints;
        keeper->is_pressed = false;
        store_unlock(store);
        int error = housekeeping_round(ftl, is_pressed);
        if (position != status_position && store_now(store) >= status_ms + STATUS_MS) {
            refresh_status(ftl);
            status_ms = store_now(store);
            status_position = position;
        }
        store_lock(store);
        keeper->error = error;
        keeper->rounds++;
        pthread_cond_broadcast(&keeper->round_done);
        bool has_work = next_wake != store->next_wake || store->durable.position < keeper->drain_to;
        if (!keeper->is_pressed && !keeper->is_stopping && (error || !has_work))
            wait_for(store, &store->wake, error ? RETRY_MS : TICK_MS);
    }
    store_unlock(store);
    return NULL;
}

static void *keep_persisting(void *context)
{
    struct ftl *ftl = context;

    store_lock(&ftl->store);
    while (!ftl->keeper.is_stopping) {
        store_unlock(&ftl->store);
        /* An error sticks, and reaches the next client. */
        (void)store_persist(&ftl->store, UINT64_MAX, "aged records");
        store_lock(&ftl->store);
        if (!ftl->keeper.is_stopping)
            wait_for(&ftl->store, &ftl->keeper.stop, PERSIST_MS);
    }
    store_unlock(&ftl->store);
    return NULL;
}

int keeper_make_room(void *context)
{
    struct ftl *ftl = context;
    struct keeper *keeper = &ftl->keeper;
    uint64_t tail = ftl->store.log.tail;

    if (!keeper->is_running) {
        store_unlock(&ftl->store);
        int error = housekeeping_round(ftl, true);
        store_lock(&ftl->store);
        return ftl->store.log.tail > tail ? 0 : error;
    }
    /* The round under way may have begun before the log was full; the one after it has not. */
    uint64_t enough = keeper->rounds + 2;
    while (ftl->store.log.tail == tail && keeper->rounds < enough) {
        keeper->is_pressed = true;
        pthread_cond_signal(&ftl->store.wake);
        pthread_cond_wait(&keeper->round_done, &ftl->store.lock);
    }
    return ftl->store.log.tail > tail ? 0 : keeper->error;
}

bool keeper_would_drain(const struct ftl *ftl, uint64_t since)
{
    return ftl->keeper.may_drain &&
           ftl->store.bulk_sectors - since >= log_max_sectors(&ftl->store.log);
}

void keeper_drain(struct ftl *ftl)
{
    struct keeper *keeper = &ftl->keeper;
    struct store *store = &ftl->store;
    uint64_t wanted = keeper->drain_to;
    uint64_t enough = keeper->rounds + 2;

    if (store->durable.position < wanted && !keeper->is_running) {
        store_unlock(store);
        (void)housekeeping_round(ftl, false);
        store_lock(store);
    }
    while (store->durable.position < wanted && keeper->is_running && keeper->rounds < enough) {
        pthread_cond_signal(&store->wake);
        pthread_cond_wait(&keeper->round_done, &store->lock);
    }
}

int ftl_work(struct ftl *ftl)
{
    uint64_t now = store_now(&ftl->store);
    int error = 0;

    if (now >= ftl->keeper.persisted_ms + PERSIST_MS) {
        ftl->keeper.persisted_ms = now;
        error = store_persist(&ftl->store, UINT64_MAX, "aged records");
    }
    return error ? error : housekeeping_round(ftl, false);
}

static void join(struct ftl *ftl, bool has_persister)
{
    struct keeper *keeper = &ftl->keeper;

    store_lock(&ftl->store);
    keeper->is_stopping = true;
    pthread_cond_signal(&ftl->store.wake);
    pthread_cond_signal(&keeper->stop);
    store_unlock(&ftl->store);
    pthread_join(keeper->housekeeper, NULL);
    if (has_persister)
        pthread_join(keeper->persister, NULL);
    keeper->is_running = false;
}

int ftl_start(struct ftl *ftl)
{
    struct keeper *keeper = &ftl->keeper;

    refresh_status(ftl);
    int error = pthread_create(&keeper->housekeeper, NULL, keep_house, ftl);
    if (!error && (error = pthread_create(&keeper->persister, NULL, keep_persisting, ftl)))
        join(ftl, false);
    keeper->is_running = !error;
    return error ? report_error(&ftl->options.report, -error, "cannot start a thread: %s",
                                strerror(error))
                 : 0;
}

void keeper_stop(struct ftl *ftl)
{
    if (ftl->keeper.is_running)
        join(ftl, true);
}
