#include "card/crew.h"

#include <pthread.h>
#include <sys/queue.h>

#include "base/memory.h"
#include "card/label.h"

struct batch {
    crew_task *task;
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
    struct crew *crew;
    pthread_t thread;
    pthread_cond_t has_work;
    TAILQ_HEAD(, part) queue;
};

struct crew {
    /* Guards the queues, parts, batches and `stopping`; never held in a task. */
    pthread_mutex_t lock;
    struct worker workers[ARRAY_MAX_MEMBERS];
    size_t members;
    size_t started;
    bool stopping;
};

struct crew *crew_new(size_t members)
{
    struct crew *crew = memory_zeroed(1, sizeof *crew);

    pthread_mutex_init(&crew->lock, NULL);
    crew->members = members;
    for (size_t i = 0; i < members; i++) {
        crew->workers[i].crew = crew;
        pthread_cond_init(&crew->workers[i].has_work, NULL);
        TAILQ_INIT(&crew->workers[i].queue);
    }
    return crew;
}

/* Called with the lock, which it drops for the task. */
static void run_part(struct crew *crew, struct part *part)
{
    struct batch *batch = part->batch;

    TAILQ_REMOVE(&part->worker->queue, part, link);
    part->taken = true;
    pthread_mutex_unlock(&crew->lock);
    int error = batch->task(batch->request, (size_t)(part->worker - crew->workers));
    pthread_mutex_lock(&crew->lock);
    if (!batch->error)
        batch->error = error;
    if (--batch->unfinished == 0)
        pthread_cond_signal(&batch->finished);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct crew *crew = worker->crew;

    pthread_mutex_lock(&crew->lock);
    while (!crew->stopping) {
        if (TAILQ_EMPTY(&worker->queue))
            pthread_cond_wait(&worker->has_work, &crew->lock);
        else
            run_part(crew, TAILQ_FIRST(&worker->queue));
    }
    pthread_mutex_unlock(&crew->lock);
    return NULL;
}

int crew_start(struct crew *crew)
{
    for (; crew->started < crew->members; crew->started++) {
        struct worker *worker = &crew->workers[crew->started];
        int error = pthread_create(&worker->thread, NULL, work, worker);
        if (error)
            return -error;
    }
    return 0;
}

int crew_run(struct crew *crew, crew_task *task, void *request, size_t first, size_t count)
{
    struct batch batch = {.task = task, .request = request, .unfinished = count};
    struct part parts[ARRAY_MAX_MEMBERS];

    pthread_cond_init(&batch.finished, NULL);
    pthread_mutex_lock(&crew->lock);
    for (size_t i = 0; i < count; i++) {
        struct worker *worker = &crew->workers[(first + i) % crew->members];
        parts[i] = (struct part){.batch = &batch, .worker = worker};
        TAILQ_INSERT_TAIL(&worker->queue, &parts[i], link);
        /* The caller takes the first part before any worker can. */
        if (i > 0)
            pthread_cond_signal(&worker->has_work);
    }
    for (size_t i = 0; i < count; i++)
        if (!parts[i].taken)
            run_part(crew, &parts[i]);
    while (batch.unfinished)
        pthread_cond_wait(&batch.finished, &crew->lock);
    pthread_mutex_unlock(&crew->lock);
    pthread_cond_destroy(&batch.finished);
    return batch.error;
}

void crew_free(struct crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    crew->stopping = true;
    pthread_mutex_unlock(&crew->lock);
    for (size_t i = 0; i < crew->members; i++) {
        pthread_cond_signal(&crew->workers[i].has_work);
        if (i < crew->started)
            pthread_join(crew->workers[i].thread, NULL);
        pthread_cond_destroy(&crew->workers[i].has_work);
    }
    pthread_mutex_destroy(&crew->lock);
    free(crew);
}
