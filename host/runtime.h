/*
 * A served card's folder in /run/fatftl, through which one command finds what another started:
 *
 *   socket    the server's
 *   control   the service's. A client sends a byte to ask for the stop, and reads RUNTIME_STOPPED
 *             or RUNTIME_FAILED, then lines of messages until the end.
 *
 * The folder's path is also the label of the NBD device.
 */
#ifndef FATFTL_HOST_RUNTIME_H
#define FATFTL_HOST_RUNTIME_H

#include "host/server.h"

#define RUNTIME_TOP "/run/fatftl"
#define RUNTIME_STOPPED '0'
#define RUNTIME_FAILED '1'

/* The same for the same cards, in any order and through any symbolic links. */
uint64_t runtime_id(const struct order *order);
struct path runtime_folder(const struct order *order);

struct path runtime_socket(const char *folder);

struct runtime {
    struct path folder;
    int lock_fd;
    int control_fd; /* listens, and does not block */
};

/* Refuses cards that have a service, or the server of one that died. */
int runtime_claim(struct runtime *runtime, const struct order *order, const struct report *report);

/* Removes the folder. Clients that have connected can still be accepted. */
void runtime_release(struct runtime *runtime);

/* A connection to the service, or a negative errno. Not reported. */
int runtime_call(const char *folder);

/*
 * Asks for the stop on that connection, closes it, and returns 0 once the card is safe to pull.
 * Given an errno, it stops the server that a dead service left, and fails, as nobody saw how.
 */
int runtime_stop(const char *folder, int call, const char *subject, const struct report *report);

#endif
