/*
 * The volume: an ordinary disk, kept on a card and an NVRAM.
 *
 * A write is in the NVRAM when it returns, and a flush only persists the NVRAM. Everything that
 * touches the card for writing is housekeeping, done by a thread (ftl_start) or, without one, by
 * ftl_work and by any write that finds the NVRAM full. Without the thread the engine is
 * deterministic, given its clock and seed, and must be called from one thread at a time.
 *
 * Functions return 0 or a negative errno, having reported the cause.
 */
#ifndef FATFTL_FTL_FTL_H
#define FATFTL_FTL_FTL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "card/card.h"
#include "ftl/checkpoint/version.h"
#include "ftl/start/options.h"
#include "nvram/nvram.h"

struct ftl;

/* The size to give a new card of `members` for the volume and geometry in `options`. */
int ftl_card_bytes(const struct ftl_options *options, uint32_t members, uint64_t *card_bytes);

/*
 * Opens the volume, recovering it if need be. Card and NVRAM stay the caller's, to close after the
 * volume. The engine itself works with an NVRAM of 64K and up.
 */
int ftl_open(struct ftl **opened, struct card *card, struct nvram *nvram,
             const struct ftl_options *options);

/* Makes the writes that were deferred, and starts the housekeeping thread. From here on, any thread
 * may make any call. */
int ftl_start(struct ftl *ftl);

/* Does the housekeeping that is due by the clock. Only without ftl_start; a few times a second. */
int ftl_work(struct ftl *ftl);

/* A clean stop: brings the card up to date, so that it needs no NVRAM. Frees `ftl` either way. */
int ftl_close(struct ftl *ftl);

/* Frees `ftl` and writes nothing more, as a kill would. */
void ftl_abandon(struct ftl *ftl);

uint64_t ftl_size(const struct ftl *ftl);

/* Any alignment and length within the volume. Zeroing also frees the space: it serves as TRIM. */
int ftl_read(struct ftl *ftl, void *buffer, size_t length_bytes, uint64_t offset);
int ftl_write(struct ftl *ftl, const void *buffer, size_t length_bytes, uint64_t offset);
int ftl_zero(struct ftl *ftl, uint64_t length_bytes, uint64_t offset);
int ftl_flush(struct ftl *ftl);

/* Reads whole sectors, with zeros for those that are lost. Only without ftl_start. */
int ftl_read_leniently(struct ftl *ftl, void *buffer, size_t length_bytes, uint64_t offset);

/* How many bytes from `offset`, at least one, are all data or all a hole that reads as zeros. */
uint64_t ftl_extent(struct ftl *ftl, uint64_t offset, bool *is_hole);

/* Writes an empty, flash-friendly filesystem over the volume, or the one partition of an MBR. */
int ftl_make_filesystem(struct ftl *ftl, enum fs_kind kind, bool with_mbr);

#endif
