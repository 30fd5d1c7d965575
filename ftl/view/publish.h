/* Brings the card view up to date: its pages go into a checkpoint, some at a time, then in place.
 */
#ifndef FATFTL_FTL_VIEW_PUBLISH_H
#define FATFTL_FTL_VIEW_PUBLISH_H

#include "ftl/view/view.h"

int publish(struct view *view, bool is_last);

/* Finishes a publish that an error interrupted, if there is one. Until then the homes are frozen.
 */
int publish_resume(struct view *view);

/* Whether the next publish is due by the clock, or would free space that is needed. */
bool publish_is_due(const struct view *view, uint64_t now_ms);

#endif
