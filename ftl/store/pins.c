#include "ftl/store/pins.h"

void pins_note_overwrite(struct pin *pins, uint32_t sector, uint32_t count)
{
    for (struct pin *pin = pins; pin; pin = pin->next)
        extents_remove(&pin->intact, sector, count);
}

void pins_sift(const struct pin *pins, struct extents *retired, struct extents *unpinned)
{
    struct extents rest = extents_take(retired);

    for (const struct pin *pin = pins; pin; pin = pin->next) {
        if (pin->is_loose)
            continue;
        EXTENTS_ALL (run, &rest)
            EXTENTS_EACH (held, &pin->intact, run.start, extent_end(run)) {
                extents_add(retired, held.start, held.count);
                extents_remove(&rest, held.start, held.count);
            }
    }
    extents_merge(unpinned, &rest);
    extents_clear(&rest);
}

void pins_loosen(struct pin *pins)
{
    for (struct pin *pin = pins; pin; pin = pin->next)
        pin->is_loose = true;
}
