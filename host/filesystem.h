/* The filesystem on an NBD device: finding it, and mounting the stock driver on it. */
#ifndef FATFTL_HOST_FILESYSTEM_H
#define FATFTL_HOST_FILESYSTEM_H

#include "host/blockdev.h"
#include "host/options.h"

struct filesystem {
    struct path node; /* the device, or one of its partitions */
    char type[32];
};

/* The first FAT or exFAT, else the first filesystem of any type. `card` is for the message. */
int filesystem_find(struct filesystem *found, const struct blockdev *device, const char *card,
                    const struct report *report);

/* Tells umount(8) to go through umount.fatftl. A null `filesystem` changes the options of a mount.
 */
int filesystem_mount(const struct filesystem *filesystem, const char *directory,
                     const struct options *options, const struct report *report);

int filesystem_unmount(const char *directory, bool lazily, const struct report *report);

/* The device that is mounted topmost on `directory`, a real path, or 0. It does no I/O there. */
dev_t filesystem_at(const char *directory);

#endif
