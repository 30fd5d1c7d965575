/*
 * nbdkit with the plugin, as a child process.
 *
 * It has SIGTERM, SIGINT and SIGHUP blocked, and stops on SIGQUIT. A shutdown signals every process
 * at once, and the server must outlast the filesystem on it.
 */
#ifndef FATFTL_HOST_SERVER_H
#define FATFTL_HOST_SERVER_H

#include <signal.h>

#include "host/options.h"
#include "host/system.h"

#define SERVER_STOP_SIGNAL SIGQUIT

/* What the user asked to be served. */
struct order {
    const char *const *cards;
    size_t card_count;
    struct options options;
};

/* Set the first four, and leave the rest zero. */
struct server {
    const struct order *order;
    struct path socket;
    int stderr_fd;
    struct report report;
    pid_t pid;  /* 0 while none runs */
    int pid_fd; /* readable once it has ended */
    int status; /* of the last one that ended, as from wait */
};

/* With `exact`, an unclean stop is not followed by a repair. It does not wait for the server. */
int server_spawn(struct server *server, bool exact);

/* Whether none runs by the deadline. */
bool server_await_end(struct server *server, uint64_t deadline_ms);

/* Sends the signal, and waits likewise. */
bool server_end(struct server *server, int signal_number, uint64_t deadline_ms);

/* How the last one ended: "was ended by SIGKILL", "exited with status 1". */
struct path server_fate(const struct server *server);

/* nbdkit does not stop while it has one. */
bool server_has_clients(const struct server *server);

#endif
