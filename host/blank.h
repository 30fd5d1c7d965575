/* The server would format a blank card, into a volume with nothing to mount. So look first. */
#ifndef FATFTL_HOST_BLANK_H
#define FATFTL_HOST_BLANK_H

#include "host/server.h"

/* Fails, and says how to format it, if the card is blank; also if it is missing or in use. */
int blank_refuse(const struct order *order, const struct report *report);

#endif
