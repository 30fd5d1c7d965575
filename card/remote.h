/*
 * A card behind an NBD server.
 *
 * Requests from all threads share one connection and are in flight together. There is no thread of
 * its own: one of the waiting callers polls for all. When the server is lost, the next request
 * connects again, and the next flush fails if any write had not been flushed.
 */
#ifndef FATFTL_CARD_REMOTE_H
#define FATFTL_CARD_REMOTE_H

#include "card/card.h"

bool remote_is_uri(const char *name);
int remote_open(struct card **card, const char *uri, const struct card_options *options);

#endif
