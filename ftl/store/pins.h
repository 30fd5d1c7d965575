/*
 * Card sectors that someone other than the map still reads from. They are not freed while the pin
 * holds, and a pin that has been loosened learns which of them are written over.
 *
 * Each function takes the first of a list. The caller has the store's lock.
 */
#ifndef FATFTL_FTL_STORE_PINS_H
#define FATFTL_FTL_STORE_PINS_H

#include "base/extents.h"

struct pin {
    struct extents intact; /* the sectors that are still as they were */
    bool is_loose;
    uint64_t memory_bytes; /* that its owner has taken */
    struct pin *next;
};

/* Before these sectors are written or discarded. */
void pins_note_overwrite(struct pin *pins, uint32_t sector, uint32_t count);

/* Moves from `retired` to `unpinned` what no pin holds. */
void pins_sift(const struct pin *pins, struct extents *retired, struct extents *unpinned);

void pins_loosen(struct pin *pins);

#endif
