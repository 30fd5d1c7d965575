/* Reading a card that may have bad sectors, to find out what it holds. */
#ifndef FATFTL_FTL_START_LENIENT_H
#define FATFTL_FTL_START_LENIENT_H

#include "base/extents.h"
#include "base/source.h"

struct lenient {
    struct sector_source below;
    struct extents unreadable; /* met so far; the owner clears it */
};

/* Gives zeros for a sector that cannot be read. It fails only if the whole card seems to. */
struct sector_source lenient_source(struct lenient *lenient);

#endif
