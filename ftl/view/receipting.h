/* Gives receipts (receipts.h) for what a publish shows. */
#ifndef FATFTL_FTL_VIEW_RECEIPTING_H
#define FATFTL_FTL_VIEW_RECEIPTING_H

#include "ftl/view/view.h"

/* Once these nodes have their listings. */
void receipting_draft(struct view *view, const uint32_t *ids, size_t count);

#endif
