/* Words for what stands in the way of using a card. */
#ifndef FATFTL_FTL_START_OBSTACLE_H
#define FATFTL_FTL_START_OBSTACLE_H

#include <stddef.h>

#include "ftl/start/probe.h"

/* Names the card, the cause and the gentlest way out. `partition` is the one that was asked for. */
void obstacle_explain(const struct probe *probe, const char *card_name, uint32_t partition,
                      char *message, size_t message_bytes);

#endif
