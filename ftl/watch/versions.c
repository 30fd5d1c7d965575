#include "ftl/watch/versions.h"

static int read_as_noted(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct versions *versions = context;
    int error = store_read(versions->store, buffer, sector, count);
    bool needs_card;

    EXTENTS_EACH (noted, &versions->sources, sector, sector + count)
        if (!error)
            error = stage_read(&versions->store->log, noted,
                               (uint8_t *)buffer + sector_bytes(noted.start - sector), &needs_card);
    return error;
}

static uint32_t find_hole(void *context, uint32_t sector)
{
    struct sector_source volume = store_source(((struct versions *)context)->store);

    return source_hole(&volume, sector);
}

struct sector_source versions_source(struct versions *versions)
{
    return (struct sector_source){read_as_noted, find_hole, versions, versions->store->sectors,
                                  false};
}

/* A delta against the card is left out, since the card's version may have been replaced too. */
void versions_note(struct versions *versions, const struct log_record *record, bool is_kept)
{
    uint64_t source = stage_source(record->position);

    if (is_kept && record->kind != LOG_ZERO &&
        !stage_follow(&versions->store->log, source).needs_card)
        extents_set(&versions->sources, record->volume_sector, record->count, source);
    else
        extents_remove(&versions->sources, record->volume_sector, record->count);
}

void versions_clear(struct versions *versions)
{
    extents_clear(&versions->sources);
}
