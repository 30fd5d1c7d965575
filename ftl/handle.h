/* What is behind a struct ftl, for ftl.c and status.c, and for tests that must reach inside. */
#ifndef FATFTL_FTL_HANDLE_H
#define FATFTL_FTL_HANDLE_H

#include "ftl/start/start.h"
#include "ftl/threads.h"

struct ftl {
    struct engine engine;
    struct threads threads;
    struct start_findings findings;
    struct start *unfinished; /* while its writes are deferred, or if they failed */
};

#endif
