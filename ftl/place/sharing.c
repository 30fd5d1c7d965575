#include "ftl/place/sharing.h"

#include "base/bytes.h"

/* A turn costs about an erase and a half, so one in this many units is 5%. */
#define UNITS_FOR_A_TURN 32U

/* A start, a stop or a hiccup causes a few. */
#define FORGIVEN_TURNS 4U

#define FIRST_CALM_ROUNDS 16U
#define MAX_DOUBLINGS 6U

/* The change from one clip to the next makes a round look crowded, so it must not undo them all. */
#define CROWDED_ROUND_WEIGHT 3U

void sharing_note_turns(struct sharing *sharing, uint32_t turns, uint32_t placed_sectors,
                        uint32_t unit_sectors)
{
    uint64_t turn_sectors = (uint64_t)UNITS_FOR_A_TURN * unit_sectors;

    sharing->debt_sectors -= min64(sharing->debt_sectors, placed_sectors);
    sharing->debt_sectors += turns * turn_sectors;
    if (sharing->debt_sectors > FORGIVEN_TURNS * turn_sectors)
        *sharing = (struct sharing){true, .spells = min32(sharing->spells, MAX_DOUBLINGS) + 1};
}

void sharing_note_round(struct sharing *sharing, bool was_crowded)
{
    if (was_crowded)
        sharing->calm_rounds -= min32(sharing->calm_rounds, CROWDED_ROUND_WEIGHT);
    else if (++sharing->calm_rounds >= FIRST_CALM_ROUNDS << (sharing->spells - 1))
        sharing->is_on = false;
}

bool sharing_fills_units(uint32_t sectors, uint32_t unit_sectors)
{
    return sectors >= unit_sectors + unit_sectors / 2;
}
