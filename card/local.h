/* A card on this machine: a regular file or a block device. */
#ifndef FATFTL_CARD_LOCAL_H
#define FATFTL_CARD_LOCAL_H

#include "card/card.h"

/* A missing or empty file is given `options->create_bytes`, sparse. */
int local_open(struct card **card, const char *path, const struct card_options *options);

#endif
