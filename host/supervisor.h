/*
 * A server and an NBD device on it, kept together. If the server dies, a thread starts another and
 * hands the kernel a link to it, so that the device's users see a pause. The client is still there
 * with its cache, so that start must give back every byte and mend nothing.
 *
 * The thread does no I/O on the device: it would wait for itself.
 */
#ifndef FATFTL_HOST_SUPERVISOR_H
#define FATFTL_HOST_SUPERVISOR_H

#include <stdatomic.h>

#include "host/blockdev.h"
#include "host/server.h"

struct supervisor {
    struct server server;
    struct blockdev device;
    struct link link;
    uint64_t size_bytes;
    uint64_t started_ms; /* of the server */
    unsigned failures;   /* servers in a row that did not last */
    pthread_t thread;
    int quit_fd; /* -1 while there is no thread */
    atomic_bool has_given_up;
};

/* Set `server` as its header says, and the rest to zero. On failure nothing is left running. */
int supervisor_start(struct supervisor *supervisor, const char *label);

/*
 * Detaches the device and stops the server. Returns 0 once the card is safe to pull and no write
 * was lost. Unless `is_unmounted`, the volume is first mended as after a crash.
 */
int supervisor_stop(struct supervisor *supervisor, bool is_unmounted);

#endif
