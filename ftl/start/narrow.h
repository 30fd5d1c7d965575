/*
 * Release 1.0 gave a large card a FAT with room for the smallest clusters, which Windows and FatFs
 * refuse. A start moves the data area's beginning into the part of it that was never used. No data
 * moves, but every cluster gets another number, so the card view is made anew.
 */
#ifndef FATFTL_FTL_START_NARROW_H
#define FATFTL_FTL_START_NARROW_H

#include "ftl/start/engine.h"

/* In place of engine_lay_out, if the card needs it and can have it. Returns whether it did. */
bool narrow_lay_out(struct engine *engine, const struct fs_tree *card_tree);

#endif
