/* Housekeeping's side of the store: finding where sectors lie, and moving them to the card. */
#ifndef FATFTL_FTL_STORE_MOVE_H
#define FATFTL_FTL_STORE_MOVE_H

#include "base/memory.h"
#include "ftl/store/store.h"

/* Sectors in a row that lie alike. */
struct stretch {
    uint32_t count;
    uint32_t card_sector; /* if mapped */
    bool is_staged;
    bool is_mapped; /* and not staged */
};

/* The longest one from `sector`, up to `end`. */
struct stretch store_locate(struct store *store, uint32_t sector, uint32_t end);

/* Likewise by the map alone, whatever has been staged since. */
struct stretch store_locate_mapped(struct store *store, uint32_t sector, uint32_t end);

/*
 * Reads by the map alone, if that has not changed for these sectors since the last checkpoint and
 * none is lost. That is the base of every delta against the card that was logged since then.
 */
bool store_read_base(struct store *store, uint8_t *buffer, uint32_t sector, uint32_t count);

/* Adds the stage to a map of volume sectors to sources. */
void store_copy_stage(struct store *store, struct extents *staged);

/* Adds the card sectors that the map leads to, and that no durable checkpoint does. */
void store_add_unsaved(struct store *store, struct extents *card_sectors);

/* Adds the volume sectors that the map puts in a set of card sectors. */
void store_find_mapped(struct store *store, const struct extents *card_sectors,
                       struct extents *sectors);

/* Checks every record that the stage depends on. No client may be at work. */
void store_verify_stage(struct store *store);

/* Adds the volume sectors that are known not to give what was written to them. */
void store_find_damaged(struct store *store, struct extents *sectors);

/* Adds the card sectors that the map uses. */
void store_add_used(struct store *store, struct extents *card_sectors);

/*
 * Where the sectors from `sector` lie in the log as they are, and in `*count`, how many do so in a
 * row. Null if they do not. Housekeeping alone frees the log, so they stay there.
 */
const uint8_t *store_peek(struct store *store, uint32_t sector, uint32_t *count);

/*
 * A move takes `moves`, from volume sector to card sector. The caller reads those sectors, writes
 * them, and ends the move with the position that this returns.
 */
uint64_t store_begin_move(struct store *store, struct extents *moves);

/* Points the map at what was written, and returns it, less what a client has zeroed meanwhile. */
struct extents store_end_move(struct store *store, uint64_t as_of, bool is_written);

/* Makes holes of sectors, except those that were staged at or after log position `as_of`. */
void store_discard(struct store *store, const struct extents *sectors, uint64_t as_of);

/* The next checkpoint frees what the pins that exist now have held, and they hold nothing more. */
void store_loosen_pins(struct store *store);

void store_allow_drain(struct store *store, bool is_allowed);

/* All that was staged at this level is planned, so no drain need start early for it. */
void store_note_planned(struct store *store, const struct store_level *level);

#endif
