/* After a PC's visit: which of the card's hashes and known faults still hold. */
#ifndef FATFTL_FTL_START_TOUCHED_H
#define FATFTL_FTL_START_TOUCHED_H

#include "ftl/health/health.h"
#include "ftl/view/receipts.h"

/*
 * A file of the bare card that still matches a receipt, under any name, keeps both. The PC may have
 * written anywhere else, also where nothing is now.
 */
void touched_forget(struct health *health, const struct receipts *receipts,
                    const struct fs_tree *card_tree);

#endif
