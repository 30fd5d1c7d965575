/*
 * A card's volume as a USB drive, through configfs. Functions return 0 or a negative errno, having
 * reported the cause.
 */
#ifndef FATFTL_HOST_GADGET_H
#define FATFTL_HOST_GADGET_H

#include "host/server.h"

/* On the device controller that the option udc= names, or else the first that is free. */
int gadget_start(const struct order *order, const struct report *report);

/* Unplugs the drive, mends what the camera left open, and returns 0 once the card is safe. */
int gadget_stop(const struct order *order, const struct report *report);

#endif
