/*
 * Keeps a PC off the hidden state while the server runs, since a card that lost its power often
 * goes to one next. The clusters are marked bad, as at a clean stop.
 *
 * The journal, and the lanes that take the volume's own metadata, move seldom: each move is worth a
 * publish. What the other lanes have reserved is marked only in pages that are written anyway.
 */
#ifndef FATFTL_FTL_VIEW_HIDING_H
#define FATFTL_FTL_VIEW_HIDING_H

#include "ftl/view/view.h"

bool hiding_is_due(const struct view *view, uint64_t now_ms);

/* The last step in drafting a publish of these nodes, unless it is the last publish. */
void hiding_draft(struct view *view, const uint32_t *ids, size_t count);

#endif
