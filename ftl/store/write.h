/* Writing to the store: each write becomes a record in the log, a delta where that pays. */
#ifndef FATFTL_FTL_STORE_WRITE_H
#define FATFTL_FTL_STORE_WRITE_H

#include "ftl/store/store.h"

int store_write(struct store *store, const uint8_t *buffer, uint32_t sector, uint32_t count);
int store_zero(struct store *store, uint32_t sector, uint32_t count);

/* Notes a client's flush, which may ask for a drain. Returns the position that it must reach. */
uint64_t store_begin_flush(struct store *store);

/* Makes the records before a position durable, and perhaps later ones. */
int store_persist(struct store *store, uint64_t up_to, const char *barrier);

/*
 * For housekeeping: logs a stretch of the stage again as one record, so that those it depends on
 * can go. Returns the bytes spent, or 0 if it is too large, has changed since, or finds no room.
 */
uint32_t store_carry(struct store *store, struct extent staged);

#endif
