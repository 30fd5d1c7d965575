/* A queue and a worker for each member of an array, to run the parts of a request together. */
#ifndef FATFTL_CARD_ARRAY_WORKERS_H
#define FATFTL_CARD_ARRAY_WORKERS_H

#include <stddef.h>

struct array_workers;

/* Does one member's part of a request. Returns 0 or a negative errno. */
typedef int member_task(void *request, size_t member);

struct array_workers *array_workers_new(size_t members);

/* Starts the workers. Returns 0 or a negative errno, with no report. */
int array_workers_start(struct array_workers *workers);

/*
 * Runs `task` for `count` members from `first`, wrapping round, and returns the first error once
 * all have ended. The caller runs any part that no worker has taken, so a request never waits
 * behind another one, and without workers it runs them all, in order. Thread-safe.
 */
int array_workers_run(struct array_workers *workers, member_task *task, void *request, size_t first,
                      size_t count);

void array_workers_free(struct array_workers *workers);

#endif
