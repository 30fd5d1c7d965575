/*
 * Where the messages of a service and of its server go: to the command's own report while the
 * command waits, and then to syslog. The last few are kept, for whoever asks for the stop.
 */
#ifndef FATFTL_HOST_MESSAGES_H
#define FATFTL_HOST_MESSAGES_H

#include <pthread.h>
#include <stdbool.h>

#include "base/report.h"

#define MESSAGES_KEPT 8

struct messages {
    struct report report; /* for the service's own */
    int server_fd;        /* the server's standard error */
    int relay_fd;         /* the other end of that pipe */
    pthread_mutex_t lock; /* guards what follows, and reading from `relay_fd` */
    struct report command;
    char partial[1024];
    size_t partial_bytes;
    char *kept[MESSAGES_KEPT]; /* the oldest first; null where there is none */
};

/* Starts a thread that lasts as long as the process, and so must `messages`. */
int messages_start(struct messages *messages, const struct report *command);

/* The command is about to go. */
void messages_leave_command(struct messages *messages);

/* Takes in all that the server has said so far. */
void messages_catch_up(struct messages *messages);

/* Sends those that were kept, a line each. */
void messages_send_kept(struct messages *messages, int socket_fd);

#endif
