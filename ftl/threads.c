#include "ftl/threads.h"

#include <errno.h>
#include <string.h>
#include <time.h>

#include "ftl/census.h"
#include "ftl/housekeeping.h"
#include "ftl/store/write.h"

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

static void refresh_status(struct threads *threads)
{
    struct ftl_status *status = memory_zeroed(1, sizeof *status);

    census_take(threads->engine, status);
    store_lock(&threads->engine->store);
    threads->status = *status;
    store_unlock(&threads->engine->store);
    free(status);
}

/* With the store's lock. */
static void run_errand(struct threads *threads)
{
    const struct errand *errand = threads->errand;

    if (!errand)
        return;
    store_unlock(&threads->engine->store);
    errand->run(threads->engine, errand->context);
    store_lock(&threads->engine->store);
    threads->errand = NULL;
}

/* With the store's lock, unless `is_in_round`. Returns whether another is wanted at once. */
static bool run_round(struct threads *threads)
{
    struct store *store = &threads->engine->store;
    bool is_pressed = threads->is_pressed;
    uint64_t next_wake = store->next_wake;
    uint64_t position = store->log.head.position + store->counters.checkpoints;

    threads->is_pressed = false;
    threads->is_in_round = true;
    store_unlock(store);
    int error = housekeeping_round(threads->engine, is_pressed);
    if (position != threads->status_position &&
        store_now(store) >= threads->status_ms + STATUS_MS) {
        refresh_status(threads);
        threads->status_ms = store_now(store);
        threads->status_position = position;
    }
    store_lock(store);
    run_errand(threads);
    threads->is_in_round = false;
    threads->error = error;
    threads->rounds++;
    pthread_cond_broadcast(&threads->round_done);
    if (error)
        pthread_cond_broadcast(&store->card_flush.changed);
    bool has_work = next_wake != store->next_wake ||
                    store->durable.position < store->drain.position ||
                    store->card_flush.saved < store->card_flush.wanted;
    return threads->is_pressed || (has_work && !error);
}

static void *keep_house(void *context)
{
    struct threads *threads = context;
    struct store *store = &threads->engine->store;

    store_lock(store);
    while (!threads->is_stopping)
        if ((threads->is_in_round || !run_round(threads)) && !threads->is_stopping)
            wait_for(store, &store->wake, threads->error ? RETRY_MS : TICK_MS);
    store_unlock(store);
    return NULL;
}

/* With flush=card, housekeeping's checkpoints do this. */
static int persist_aged(struct store *store)
{
    return store->card_flush.is_on ? 0 : store_persist(store, UINT64_MAX, "aged records");
}

static void *keep_persisting(void *context)
{
    struct threads *threads = context;

    store_lock(&threads->engine->store);
    while (!threads->is_stopping) {
        store_unlock(&threads->engine->store);
        /* An error sticks, and reaches the next client. */
        (void)persist_aged(&threads->engine->store);
        store_lock(&threads->engine->store);
        if (!threads->is_stopping)
            wait_for(&threads->engine->store, &threads->stop, PERSIST_MS);
    }
    store_unlock(&threads->engine->store);
    return NULL;
}

static int make_room(void *context)
{
    struct threads *threads = context;
    uint64_t tail = threads->engine->store.log.tail;

    if (!threads->is_running) {
        store_unlock(&threads->engine->store);
        int error = housekeeping_round(threads->engine, true);
        store_lock(&threads->engine->store);
        return threads->engine->store.log.tail > tail ? 0 : error;
    }
    /* The round under way may have begun before the log was full; the one after it has not. */
    uint64_t enough = threads->rounds + 2;
    while (threads->engine->store.log.tail == tail && threads->rounds < enough) {
        threads->is_pressed = true;
        pthread_cond_signal(&threads->engine->store.wake);
        pthread_cond_wait(&threads->round_done, &threads->engine->store.lock);
    }
    return threads->engine->store.log.tail > tail ? 0 : threads->error;
}

int threads_flush_to_card(struct threads *threads)
{
    struct store *store = &threads->engine->store;
    struct card_flush *flush = &store->card_flush;
    int error = 0;

    store_lock(store);
    uint64_t wanted = flush->wanted = flush->written;
    /* The round under way may have failed before this flush came; the one after it has not. */
    uint64_t enough = threads->rounds + 2;
    while (flush->saved < wanted && !error) {
        if (threads->is_running) {
            /* Waking the thread, and being woken by it, would take a tenth of a small flush. */
            if (threads->is_in_round)
                pthread_cond_wait(&flush->changed, &store->lock);
            else if (run_round(threads))
                pthread_cond_signal(&store->wake);
            error = threads->rounds >= enough ? threads->error : 0;
        } else {
            store_unlock(store);
            error = housekeeping_round(threads->engine, false);
            store_lock(store);
        }
    }
    error = flush->saved < wanted ? error : 0;
    store_unlock(store);
    return error;
}

void threads_drain(struct threads *threads)
{
    struct store *store = &threads->engine->store;

    store_lock(store);
    uint64_t wanted = store->drain.position;
    uint64_t enough = threads->rounds + 2;
    if (store->durable.position < wanted && !threads->is_running) {
        store_unlock(store);
        (void)housekeeping_round(threads->engine, false);
        store_lock(store);
    }
    while (store->durable.position < wanted && threads->is_running && threads->rounds < enough) {
        pthread_cond_signal(&store->wake);
        pthread_cond_wait(&threads->round_done, &store->lock);
    }
    store_unlock(store);
}

void threads_run_errand(struct threads *threads, struct errand errand)
{
    struct store *store = &threads->engine->store;

    pthread_mutex_lock(&threads->errand_lock);
    store_lock(store);
    threads->errand = &errand;
    if (!threads->is_running)
        run_errand(threads);
    pthread_cond_signal(&store->wake);
    while (threads->errand)
        pthread_cond_wait(&threads->round_done, &store->lock);
    store_unlock(store);
    pthread_mutex_unlock(&threads->errand_lock);
}

int threads_work(struct threads *threads)
{
    uint64_t now = store_now(&threads->engine->store);
    int error = 0;

    if (now >= threads->persisted_ms + PERSIST_MS) {
        threads->persisted_ms = now;
        error = persist_aged(&threads->engine->store);
    }
    return error ? error : housekeeping_round(threads->engine, false);
}

static void join(struct threads *threads, bool has_persister)
{
    store_lock(&threads->engine->store);
    threads->is_stopping = true;
    pthread_cond_signal(&threads->engine->store.wake);
    pthread_cond_signal(&threads->stop);
    store_unlock(&threads->engine->store);
    pthread_join(threads->housekeeper, NULL);
    if (has_persister)
        pthread_join(threads->persister, NULL);
    threads->is_running = threads->engine->store.card_flush.may_hold = false;
}

int threads_start(struct threads *threads)
{
    pthread_mutex_lock(&threads->errand_lock);
    refresh_status(threads);
    memory_give_back();
    threads->engine->store.card_flush.may_hold = true;
    int error = pthread_create(&threads->housekeeper, NULL, keep_house, threads);
    if (!error && (error = pthread_create(&threads->persister, NULL, keep_persisting, threads)))
        join(threads, false);
    threads->is_running = !error;
    pthread_mutex_unlock(&threads->errand_lock);
    return error ? report_error(&threads->engine->options.report, -error,
                                "cannot start a thread: %s", strerror(error))
                 : 0;
}

void threads_stop(struct threads *threads)
{
    if (threads->is_running)
        join(threads, true);
}

void threads_init(struct threads *threads, struct engine *engine)
{
    threads->engine = engine;
    threads->status_position = UINT64_MAX;
    pthread_mutex_init(&threads->errand_lock, NULL);
    store_init_condition(&threads->round_done);
    store_init_condition(&threads->stop);
    engine->store.make_room = make_room;
    engine->store.context = threads;
}

void threads_free(struct threads *threads)
{
    pthread_mutex_destroy(&threads->errand_lock);
    pthread_cond_destroy(&threads->round_done);
    pthread_cond_destroy(&threads->stop);
}

void threads_status(struct threads *threads, struct ftl_status *status)
{
    if (!threads->is_running) {
        census_take(threads->engine, status);
        return;
    }
    store_lock(&threads->engine->store);
    *status = threads->status;
    store_unlock(&threads->engine->store);
}
