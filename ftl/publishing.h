/* Housekeeping's publish: brings the card view up to date, and keeps the superblock true to it. */
#ifndef FATFTL_FTL_PUBLISHING_H
#define FATFTL_FTL_PUBLISHING_H

#include "ftl/start/engine.h"

/* The superblock must never promise that adopting the card loses nothing when it might. */
int publishing_declare(struct engine *engine, bool is_published);

/* With flush=card, no flush is answered while a PC could write over what it has made durable. */
int publishing_run(struct engine *engine, bool is_last);

/* Finishes a publish that failed, if there is one. */
int publishing_resume(struct engine *engine);

/* Before a checkpoint: publishes, if that is needed to keep a PC off what the checkpoint leads to.
 */
int publishing_hide(struct engine *engine);

#endif
