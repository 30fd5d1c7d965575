/*
 * Works out a publish: which pages of the card view change, and in which phase, so that a cut
 * between any two writes leaves no cluster in two files.
 */
#ifndef FATFTL_FTL_VIEW_PUBLICATION_H
#define FATFTL_FTL_VIEW_PUBLICATION_H

#include "ftl/view/view.h"

/* Fills `view->publication`. The last one, for a clean stop, leaves a card that is flawless. */
void publication_draft(struct view *view, bool is_last);

#endif
