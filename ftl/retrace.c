/*
 * Takes the tree through versions of the FAT and the directories that have been replaced since.
 * Without them it would never see a file that lives for a moment, such as a database's journal, and
 * would keep its bytes for ever. The log still has those versions.
 */
#include "ftl/engine.h"

/* In one round, so that the tree cannot fall ever further behind a client that only fsyncs. */
#define MAX_FOLLOWS 1024U

static int read_as_noted(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct ftl *ftl = context;
    int error = store_read(&ftl->store, buffer, sector, count);
    bool needs_card;

    EXTENTS_EACH (noted, &ftl->retraced, sector, sector + count)
        if (!error)
            error = stage_read(&ftl->store.log, noted,
                               (uint8_t *)buffer + sector_bytes(noted.start - sector), &needs_card);
    return error;
}

static uint32_t find_hole(void *context, uint32_t sector)
{
    struct fat_source volume = store_source(&((struct ftl *)context)->store);

    return fat_source_hole(&volume, sector);
}

struct fat_source retrace_source(struct ftl *ftl)
{
    return (struct fat_source){read_as_noted, find_hole, ftl, ftl->store.sectors, false};
}

/* A delta against the card is left out, since the card's version may have been replaced too. */
static void keep_version(struct ftl *ftl, const struct log_record *record, bool is_metadata)
{
    uint64_t source = stage_source(record->position);

    if (is_metadata && record->kind != LOG_ZERO &&
        !stage_follow(&ftl->store.log, source).needs_card)
        extents_set(&ftl->retraced, record->volume_sector, record->count, source);
    else
        extents_remove(&ftl->retraced, record->volume_sector, record->count);
}

int retrace(struct ftl *ftl, uint64_t up_to, uint32_t now_seconds)
{
    struct log_cursor next = ftl->seen;
    struct log_record record;
    uint32_t follows = 0;
    int error = 0;

    while (ftl->tree && !ftl->tree->trouble && !error && follows < MAX_FOLLOWS &&
           next.position < up_to && log_next(&ftl->store.log, &next, false, &record)) {
        if (record.interval != LOG_CARRIED) {
            bool is_metadata = fat_tree_is_metadata(ftl->tree, record.volume_sector);
            if (is_metadata &&
                extents_overlap(&ftl->tree->written, record.volume_sector, record.count)) {
                error = fat_tree_follow(ftl->tree, now_seconds);
                follows++;
            }
            keep_version(ftl, &record, is_metadata);
        }
        watch_note(ftl, next.position);
    }
    extents_clear(&ftl->retraced);
    return error;
}
