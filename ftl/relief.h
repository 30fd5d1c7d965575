/* What housekeeping does when the card is short of space, each with the checkpoint that frees it.
 */
#ifndef FATFTL_FTL_RELIEF_H
#define FATFTL_FTL_RELIEF_H

#include "ftl/start/engine.h"

int relief_clean(struct engine *engine, bool is_needed, bool *found);

/* Gives back what is only reserved, or waits for a checkpoint or a publish to be freed. */
int relief_give_back(struct engine *engine);

/* Finds space after `starved` passes without any, by ever costlier means. */
int relief_find_space(struct engine *engine, uint32_t starved);

/* One file's last cluster may be placed again and again in what each giving back frees. */
int relief_break_stall(struct engine *engine, uint32_t stalls);

#endif
