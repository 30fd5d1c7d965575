/*
 * Keeps a PC off the hidden state while the server runs, since a card that lost its power often
 * goes to one next. The clusters are marked bad, as at a clean stop.
 *
 * The journal, and the lanes that take the volume's own metadata, move seldom: each move is worth a
 * publish. What the other lanes have reserved is marked only in pages that are written anyway.
 *
 * With flush=card, flushed data has no other copy while it waits to be shown. So all that a
 * checkpoint leads to is marked before a flush is answered. That seldom takes a publish of its own,
 * since each publish also marks the free space ahead of the lanes.
 */
#ifndef FATFTL_FTL_VIEW_HIDING_H
#define FATFTL_FTL_VIEW_HIDING_H

#include "ftl/view/view.h"

bool hiding_is_due(const struct view *view, uint64_t now_ms);

/* With flush=card: whether a PC would see as free what the next checkpoint leads to. */
bool hiding_is_urgent(const struct view *view);

/* The last step in drafting a publish of these nodes, unless it is the last publish. */
void hiding_draft(struct view *view, const uint32_t *ids, size_t count);

#endif
