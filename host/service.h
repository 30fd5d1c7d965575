/*
 * The background process behind `fatftl mount` and `fatftl gadget`. It supervises a server, lends
 * the device to a role, and stops the server when the role has ended, at the word of
 * runtime_stop, or on SIGTERM.
 */
#ifndef FATFTL_HOST_SERVICE_H
#define FATFTL_HOST_SERVICE_H

#include "host/blockdev.h"
#include "host/server.h"

/* What the device is used for. All of it runs in the background process. */
struct role {
    /* Undoes its own steps if it fails. */
    int (*begin)(void *context, const struct blockdev *device, const struct report *report);
    /* Called every `tend_ms`. Returns false once nothing uses the device. */
    bool (*tend)(void *context, const struct blockdev *device);
    /* Tries to end the use, and says nothing if it cannot. `tend` tells whether it has. */
    void (*end)(void *context);
    void *context;
    int tend_ms;
    /* Whether the use ends with an unmount. If so it is also left to end by itself after the
     * supervisor has given up, so that a recorder does not write to the bare mount point. */
    bool unmounts;
};

/* Returns once the role has begun, or all that was done is undone. */
int service_start(const struct order *order, const struct role *role, const struct report *report);

/* Refuses a user other than root. */
int service_check_user(const char *command, const struct report *report);

#endif
