/* Opens a card of any kind by its name. */
#ifndef FATFTL_CARD_OPEN_H
#define FATFTL_CARD_OPEN_H

#include "card/card.h"

/*
 * Opens and locks the paths or NBD URIs in `names`; more than one make an array. Apart from
 * creating missing files, it changes nothing on them before the first write. It starts no thread,
 * and its locks and connections survive a fork between calls.
 */
int card_open(struct card **card, const char *const *names, size_t count,
              const struct card_options *options);

#endif
