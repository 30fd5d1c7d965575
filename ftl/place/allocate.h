/*
 * Chooses free space: whole units in a row if there are any, else a free segment, else a hole. A
 * few segments are kept back for the journal and the cleaner, without which nothing could be freed.
 */
#ifndef FATFTL_FTL_PLACE_ALLOCATE_H
#define FATFTL_FTL_PLACE_ALLOCATE_H

#include "ftl/place/space.h"

/* A unit's owner is the last to have taken it: nobody, the system, or a class. */
#define OWNER_NOBODY 0U
#define OWNER_SYSTEM 1U
#define OWNER_FIRST_CLASS 2U
#define OWNER_LIMIT 64U

struct allocator {
    struct space *space;
    uint32_t page_sectors;
    uint32_t unit_sectors;
    uint32_t units;
    uint8_t *owners;    /* of each unit */
    uint32_t *taken_at; /* likewise: `takings` as it then stood; 0 if not since the start */
    uint32_t takings;
    uint32_t cursors[OWNER_LIMIT]; /* each owner goes round its units from here */
    uint32_t fixed_owners;         /* owners below this are configured, and lend but never cede */
    uint32_t hole_cursor;
    uint32_t journal_segments;
};

struct allocation {
    uint32_t owner;
    uint32_t want_sectors;
    uint32_t least_sectors;
    bool from_reserve;
    bool is_open_ended; /* it will be lengthened by nobody knows how much */
};

void allocate_init(struct allocator *allocator, struct space *space, const struct layout *layout);
void allocate_free(struct allocator *allocator);

/* Gives the next `percent` of the card to a configured class. */
void allocate_region(struct allocator *allocator, uint32_t owner, uint32_t from_percent,
                     uint32_t percent);

/* Whether the reserve lacks more than the segment that the cleaner's lane may have. */
bool allocate_is_depleted(const struct allocator *allocator);

/* Free segments beyond the reserve. */
uint32_t allocate_spare(const struct allocator *allocator);

/*
 * Segments that the reserve can lend. The journal keeps its part and the cleaner one segment, but
 * if the next publish repays the loan, only the journal keeps room to move once.
 */
uint32_t allocate_lendable(const struct allocator *allocator, bool is_brief);

/* Whether this many whole units are free, beyond the reserve. */
bool allocate_has_units(const struct allocator *allocator, uint32_t count);

/* Takes a run of whole pages, marking it used. It may be shorter or longer than wanted. */
bool allocate_run(struct allocator *allocator, struct allocation request, struct extent *run);

/*
 * Takes the free unit that was written longest ago, outside the configured regions. A page-mapped
 * card keeps together what was written together, so a lap in the order of the last frees its blocks
 * whole.
 */
bool allocate_oldest(struct allocator *allocator, uint32_t owner, struct extent *run);

/* Lengthens a run by free units that follow it, until it has `want_sectors`. */
void allocate_extend(struct allocator *allocator, uint32_t owner, uint32_t want_sectors,
                     struct extent *run);

#endif
