/*
 * One connection to an NBD server, on which no wait is endless.
 *
 * Requests from all threads are in flight together. There is no thread of its own: one of the
 * waiting callers polls for all. When the server stays silent for the time limit, they all fail and
 * the connection is *stalled*. It is then kept until the server has answered them or hung up, since
 * on a new connection a write could be overtaken by the older one that was given up.
 *
 * Every function but the first two is called with `lock` held. None reports.
 */
#ifndef FATFTL_CARD_CONNECTION_H
#define FATFTL_CARD_CONNECTION_H

#include <libnbd.h>
#include <pthread.h>

#include "base/memory.h"

enum command {
    COMMAND_READ,
    COMMAND_WRITE,
    COMMAND_FLUSH,
    COMMAND_TRIM,
};

struct request {
    enum command command;
    /* From the heap. If the request stalls, the connection keeps it and leaves null here. */
    uint8_t *bytes;
    uint64_t length_bytes;
    uint64_t offset;
};

struct connection {
    int timeout_ms;
    int wake_fd; /* makes the poller look again at what the connection waits for */

    pthread_mutex_t lock; /* guards all below and every libnbd call; dropped to poll */
    pthread_cond_t progress;
    struct nbd_handle *nbd; /* null while there is no connection */
    size_t piece_bytes;
    uint32_t write_flags; /* FUA, if that is the only way to make a write durable */
    unsigned requests;    /* that use `nbd`, which is closed only when there are none */
    bool polling;
    bool is_ending; /* the server is shutting down, and waits for us to leave */
    bool is_stalled;
    struct {
        ARRAY_OF(uint8_t *);
    } abandoned; /* the bytes of stalled requests */
};

/* Returns 0 or a negative errno. */
int connection_init(struct connection *connection, int timeout_ms);
void connection_free(struct connection *connection);

/* The server has this long to greet us: a sixth of the limit for requests. */
int connection_greeting_ms(const struct connection *connection);

/* Returns 0, -ETIMEDOUT, or -EIO with the cause in nbd_get_error(). Only after connection_close. */
int connection_open(struct connection *connection, const char *uri);

/* Only while there are no requests. Does nothing if there is no connection. */
void connection_close(struct connection *connection);

/* Whether it takes requests. */
bool connection_is_up(const struct connection *connection);

/* Whether the server still owes answers after a time-out. Only while there are no requests. */
bool connection_is_owed(struct connection *connection);

/* Sends the request in pieces and waits for all. Returns 0 or the first negative errno. */
int connection_exchange(struct connection *connection, struct request *request);

#endif
