/*
 * A snapshot: the volume as it was at one moment, and mended in memory as after a kill. It has
 * every write that was acknowledged before it was taken. Its bytes never change, but reads of those
 * whose space the recording has needed since give -EIO (store/frozen.h).
 *
 * Any thread may make any call. Functions return 0 or a negative errno, having reported the cause.
 */
#ifndef FATFTL_FTL_SNAPSHOT_H
#define FATFTL_FTL_SNAPSHOT_H

#include "ftl/ftl.h"

struct snapshot;

/* Waits for a round of housekeeping to end, then reads the filesystem's tables and directories. */
int snapshot_take(struct snapshot **taken, struct ftl *ftl);

/* Before the volume is closed. */
void snapshot_free(struct snapshot *snapshot);

/* As ftl_read and ftl_extent. */
int snapshot_read(struct snapshot *snapshot, void *buffer, size_t length_bytes, uint64_t offset);
uint64_t snapshot_extent(struct snapshot *snapshot, uint64_t offset, bool *is_hole);

#endif
