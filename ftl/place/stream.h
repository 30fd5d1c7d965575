/* A file's new data on its way into a lane: what is the same whether the lane is its own or shared.
 */
#ifndef FATFTL_FTL_PLACE_STREAM_H
#define FATFTL_FTL_PLACE_STREAM_H

#include "ftl/place/backlog.h"

/* Appends a file from where it is settled up to `end`, and returns how far that got. */
uint32_t stream_append(struct plan *plan, uint32_t id, struct lane *lane, uint32_t end);

/* Places a file up to `end` and on to the end of that cluster. False if the batch filled first. */
bool stream_whole(struct plan *plan, struct pending *pending, struct lane *lane, uint32_t end);

/* Places all that a growing file has. What is left of its last cluster is wasted. */
void stream_all(struct plan *plan, struct pending *pending, struct lane *lane);

/* Places the clusters that have staged overwrites in [start, end). Likewise. */
bool stream_overwrites(struct plan *plan, struct pending *pending, struct lane *lane,
                       uint32_t start, uint32_t end);

/* Places the rest of a file, and closes it. False if the batch filled first. */
bool stream_close(struct plan *plan, struct pending *pending, struct lane *lane);

/* The file's size, less a pre-allocated end that its client may be about to write. */
uint32_t stream_size_sectors(const struct plan *plan, uint32_t id);

/* Whether less than that is settled. */
bool stream_is_behind(const struct plan *plan, uint32_t id);

/* Whether some of its staged data cannot wait. */
bool stream_is_urgent(const struct plan *plan, const struct pending *pending);

bool stream_is_finished(const struct plan *plan, uint32_t id);
bool stream_is_small(const struct plan *plan, const struct pending *pending);

/* See rule_steady_end. */
uint32_t stream_steady_end(const struct plan *plan, const struct pending *pending);

/* What a file could send to the card now, if its staged data has no gap. */
uint32_t stream_ready_sectors(const struct plan *plan, const struct pending *pending);

/* The owner of the units of its class. */
uint32_t stream_owner(const struct plan *plan, uint32_t id);

#endif
