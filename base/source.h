/* Sectors to read, for code that does no I/O of its own. They count from the disk's start. */
#ifndef FATFTL_BASE_SOURCE_H
#define FATFTL_BASE_SOURCE_H

#include <stdbool.h>
#include <stdint.h>

struct sector_source {
    int (*read)(void *context, void *buffer, uint32_t sector, uint32_t count);
    /* How many sectors from `sector` are known to be zeros, unread. May be null. */
    uint32_t (*hole)(void *context, uint32_t sector);
    /* Whether a sector was read as zeros only because it is unreadable. May be null. */
    bool (*is_lost)(void *context, uint32_t sector);
    void *context;
    uint32_t sectors;
    bool lists_all; /* a directory that no other lists is a leftover, and not to be looked for */
};

static inline int source_read(const struct sector_source *source, void *buffer, uint32_t sector,
                              uint32_t count)
{
    return source->read(source->context, buffer, sector, count);
}

static inline uint32_t source_hole(const struct sector_source *source, uint32_t sector)
{
    return source->hole ? source->hole(source->context, sector) : 0;
}

static inline bool source_is_lost(const struct sector_source *source, uint32_t sector)
{
    return source->is_lost && source->is_lost(source->context, sector);
}

#endif
