/* A queue and a worker for each member of an array, to run the parts of a request together. */
#ifndef FATFTL_CARD_CREW_H
#define FATFTL_CARD_CREW_H

#include <stddef.h>

struct crew;

/* Does one member's part of a request. Returns 0 or a negative errno. */
typedef int crew_task(void *request, size_t member);

struct crew *crew_new(size_t members);

/* Starts the workers. Returns 0 or a negative errno, with no report. */
int crew_start(struct crew *crew);

/*
 * Runs `task` for `count` members from `first`, wrapping round, and returns the first error once
 * all have ended. The caller runs any part that no worker has taken, so a request never waits
 * behind another one, and without workers it runs them all, in order. Thread-safe.
 */
int crew_run(struct crew *crew, crew_task *task, void *request, size_t first, size_t count);

void crew_free(struct crew *crew);

#endif
