/* Housekeeping's publish: brings the card view up to date, and keeps the superblock true to it. */
#ifndef FATFTL_FTL_PUBLISHING_H
#define FATFTL_FTL_PUBLISHING_H

#include "ftl/start/engine.h"

/* The superblock must never promise that adopting the card loses nothing when it might. */
int publishing_declare(struct engine *engine, bool is_published);

int publishing_run(struct engine *engine, bool is_last);

#endif
