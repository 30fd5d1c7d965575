/*
 * A /dev/nbdN, set up over netlink. It stays ours for as long as we hold it open, and the kernel
 * disconnects it when its last user closes it, so none is left behind by a process that dies.
 *
 * When its link dies, the kernel holds new requests until blockdev_offer. It sends a request that
 * was in flight again only once that has timed out; and a request that times out on a live link
 * makes the kernel drop the link.
 */
#ifndef FATFTL_HOST_BLOCKDEV_H
#define FATFTL_HOST_BLOCKDEV_H

#include <pthread.h>

#include "base/report.h"
#include "host/link.h"
#include "host/system.h"

struct blockdev_terms {
    const char *label;        /* for blockdev_label */
    unsigned request_seconds; /* until a request times out */
    unsigned hold_seconds;    /* how long requests wait for a new link before they fail */
};

struct blockdev {
    /* Guards `netlink`: one thread may offer or detach while another opens. */
    pthread_mutex_t lock;
    struct nl_sock *netlink;
    int family;
    uint32_t index;
    bool is_attached;
    struct blockdev_terms terms;
    char path[32];
    int fd; /* read-only, so that closing it does not make udev read the device again */
    struct report report;
};

/* Loads the driver and reaches it. Whatever this returns, blockdev_free follows. */
int blockdev_init(struct blockdev *device, const struct report *report);

/* Takes a free device. It does no I/O on it. */
int blockdev_attach(struct blockdev *device, const struct link *link,
                    const struct blockdev_terms *terms);

/* Opens it, which makes the kernel read its partition table. */
int blockdev_open(struct blockdev *device);

/* Replaces a link that the kernel has seen die. While it has not, this succeeds and does nothing.
 */
int blockdev_offer(struct blockdev *device, const struct link *link);

/* Requests fail from here on, also those that were held. */
void blockdev_detach(struct blockdev *device);

void blockdev_free(struct blockdev *device);

/* The label of the NBD device that is, or has the partition, `number`; else empty. */
struct path blockdev_label(dev_t number);

#endif
