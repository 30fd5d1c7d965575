/* A card's volume at a directory. Functions return 0 or a negative errno, having reported it. */
#ifndef FATFTL_HOST_MOUNT_H
#define FATFTL_HOST_MOUNT_H

#include "host/server.h"

/* Succeeds, and does nothing, if these cards are mounted there already: `mount -a` asks again. */
int mount_volume(const struct order *order, const char *directory, const struct report *report);

/* Of cards that are mounted or a gadget. It has no process of its own, and ends with its mount. */
int mount_snapshot(const struct order *order, const char *directory, const struct report *report);

/* Of either. Returns 0 once the card is safe to pull, or `lazily`, once the directory is free. */
int mount_end(const char *directory, bool lazily, const struct report *report);

#endif
