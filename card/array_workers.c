#include "card/array_workers.h"

#include <pthread.h>
#include <sys/queue.h>

#include "base/memory.h"
#include "card/label.h"

struct batch {
    member_task *task;
    void *request;
    size_t unfinished;
    int error;
    pthread_cond_t finished;
};

struct part {
    struct batch *batch;
    struct worker *worker;
    bool taken;
    TAILQ_ENTRY(part) link;
};

struct worker {
    struct array_workers *workers;
    pthread_t thread;
    pthread_cond_t has_work;
    TAILQ_HEAD(, part) queue;
};

struct array_workers {
    /* Guards the queues, parts, batches and `stopping`; never held in a task. */
    pthread_mutex_t lock;
    struct worker each[ARRAY_MAX_MEMBERS];
    size_t members;
    size_t started;
    bool stopping;
};

struct array_workers *array_workers_new(size_t members)
{
    struct array_workers *workers = memory_zeroed(1, sizeof *workers);

    pthread_mutex_init(&workers->lock, NULL);
    workers->members = members;
    for (size_t i = 0; i < members; i++) {
        workers->each[i].workers = workers;
        pthread_cond_init(&workers->each[i].has_work, NULL);
        TAILQ_INIT(&workers->each[i].queue);
    }
    return workers;
}

/* Called with the lock, which it drops for the task. */
static void run_part(struct array_workers *workers, struct part *part)
{
    struct batch *batch = part->batch;

    TAILQ_REMOVE(&part->worker->queue, part, link);
    part->taken = true;
    pthread_mutex_unlock(&workers->lock);
    int error = batch->task(batch->request, (size_t)(part->worker - workers->each));
    pthread_mutex_lock(&workers->lock);
    if (!batch->error)
        batch->error = error;
    if (--batch->unfinished == 0)
        pthread_cond_signal(&batch->finished);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct array_workers *workers = worker->workers;

    pthread_mutex_lock(&workers->lock);
    while (!workers->stopping) {
        if (TAILQ_EMPTY(&worker->queue))
            pthread_cond_wait(&worker->has_work, &workers->lock);
        else
            run_part(workers, TAILQ_FIRST(&worker->queue));
    }
    pthread_mutex_unlock(&workers->lock);
    return NULL;
}

int array_workers_start(struct array_workers *workers)
{
    for (; workers->started < workers->members; workers->started++) {
        struct worker *worker = &workers->each[workers->started];
        int error = pthread_create(&worker->thread, NULL, work, worker);
        if (error)
            return -error;
    }
    return 0;
}

int array_workers_run(struct array_workers *workers, member_task *task, void *request, size_t first,
                      size_t count)
{
    struct batch batch = {.task = task, .request = request, .unfinished = count};
    struct part parts[ARRAY_MAX_MEMBERS];

    pthread_cond_init(&batch.finished, NULL);
    pthread_mutex_lock(&workers->lock);
    for (size_t i = 0; i < count; i++) {
        struct worker *worker = &workers->each[(first + i) % workers->members];
        parts[i] = (struct part){.batch = &batch, .worker = worker};
        TAILQ_INSERT_TAIL(&worker->queue, &parts[i], link);
        /* The caller takes the first part before any worker can. */
        if (i > 0)
            pthread_cond_signal(&worker->has_work);
    }
    for (size_t i = 0; i < count; i++)
        if (!parts[i].taken)
            run_part(workers, &parts[i]);
    while (batch.unfinished)
        pthread_cond_wait(&batch.finished, &workers->lock);
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_destroy(&batch.finished);
    return batch.error;
}

void array_workers_free(struct array_workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    workers->stopping = true;
    pthread_mutex_unlock(&workers->lock);
    for (size_t i = 0; i < workers->members; i++) {
        pthread_cond_signal(&workers->each[i].has_work);
        if (i < workers->started)
            pthread_join(workers->each[i].thread, NULL);
        pthread_cond_destroy(&workers->each[i].has_work);
    }
    pthread_mutex_destroy(&workers->lock);
    free(workers);
}
