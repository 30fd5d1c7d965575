/*
 * Decides whether growing files have lanes of their own or share one.
 *
 * A lane for each file is best while each lane gets whole units. Lanes that cannot wait for a whole
 * unit take turns, and a card with one sequential log block copies each unit that is resumed after
 * such a turn. So the turns are counted, and when they cost more than a few percent, files share a
 * lane. They go back after a calm spell, which must be twice as long each time.
 */
#ifndef FATFTL_FTL_PLACE_SHARING_H
#define FATFTL_FTL_PLACE_SHARING_H

#include <stdbool.h>
#include <stdint.h>

/* All zeros is the start, with own lanes. */
struct sharing {
    bool is_on;
    uint32_t spells;      /* how often it has come on */
    uint32_t calm_rounds; /* while it is on */
    uint64_t
        debt_sectors; /* while it is off: to place without a turn, to make up for those so far */
};

/* After a batch in own lanes. */
void sharing_note_turns(struct sharing *sharing, uint32_t turns, uint32_t placed_sectors,
                        uint32_t unit_sectors);

/* After a round in the shared lane. It was crowded if own lanes would have taken turns. */
void sharing_note_round(struct sharing *sharing, bool was_crowded);

/* Whether a file that gathers this much before it must go would have whole units, with a margin. */
bool sharing_fills_units(uint32_t sectors, uint32_t unit_sectors);

#endif
