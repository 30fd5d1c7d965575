/*
 * A card behind an NBD server.
 *
 * When the server is lost or shuts down, the next request connects again, and the next flush fails
 * if any write had not been flushed. A server with no FLUSH gets FUA on every write; one with
 * neither gets a warning. Requests must be whole blocks of the server's; card/large_sectors.h sees
 * to that. card/connection.h says what becomes of a server that stays silent.
 */
#ifndef FATFTL_CARD_REMOTE_H
#define FATFTL_CARD_REMOTE_H

#include "card/card.h"

bool remote_is_uri(const char *name);
int remote_open(struct card **card, const char *uri, const struct card_options *options);

#endif
