/*
 * A card that is a block device.
 *
 * It is opened with O_DIRECT: the page cache would pass our pages on in pieces of its own, and hide
 * what the card holds. Requests must be whole logical sectors; card/large_sectors.h sees to that.
 * Once the medium has been changed, which shows in the disk's sequence number or its size, every
 * request fails.
 */
#ifndef FATFTL_CARD_DEVICE_H
#define FATFTL_CARD_DEVICE_H

#include "base/file.h"
#include "card/card.h"

/* Takes over `file`, which is open, also on failure. */
int device_open(struct card **card, struct file *file);

#endif
