#include "ftl/watch/versions.h"

#include "ftl/store/move.h"

/* `buffer` begins at `sector`. */
static void hide_unnoted(const struct versions *versions, uint8_t *buffer, uint32_t sector,
                         struct extent later)
{
    struct extent run;

    for (uint32_t at = later.start; at < extent_end(later); at += run.count)
        if (!extents_at(&versions->noted, at, extent_end(later), &run))
            memset(buffer + sector_bytes(at - sector), 0, sector_bytes(run.count));
}

static void hide_later(const struct versions *versions, uint8_t *buffer, uint32_t sector,
                       uint32_t count)
{
    struct store *store = versions->store;

    EXTENTS_EACH (coming, &versions->coming, sector, sector + count)
        hide_unnoted(versions, buffer, sector, coming);
    store_lock(store);
    EXTENTS_EACH (staged, &store->stage, sector, sector + count) {
        uint64_t position = stage_position(staged.value);
        if (position >= versions->position &&
            log_get(&store->log, position).interval != LOG_CARRIED)
            hide_unnoted(versions, buffer, sector, staged);
    }
    store_unlock(store);
}

static bool is_newest(struct store *store, struct extent noted)
{
    struct extent staged;

    store_lock(store);
    bool is_staged = extents_at(&store->stage, noted.start, extent_end(noted), &staged);
    store_unlock(store);
    return is_staged && staged.count == noted.count && staged.value == noted.value;
}

/* Leaves the present version in `buffer` if the noted one cannot be had. */
static void go_back_to_delta(struct store *store, struct extent noted, uint8_t *buffer)
{
    uint8_t difference[DELTA_MAX_BYTES];
    uint8_t base[DELTA_MAX_BYTES];
    bool needs_card;

    if (noted.count > DELTA_MAX_SECTORS || is_newest(store, noted) ||
        !store_read_base(store, base, noted.start, noted.count) ||
        stage_read(&store->log, noted, difference, &needs_card) != 0)
        return;
    delta_xor(base, difference, noted.count);
    memcpy(buffer, base, sector_bytes(noted.count));
}

static int read_as_noted(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct versions *versions = context;
    int error = store_read_leniently(versions->store, buffer, sector, count, &versions->lost);
    bool needs_card;

    if (!error && versions->hides_later)
        hide_later(versions, buffer, sector, count);
    EXTENTS_EACH (noted, &versions->sources, sector, sector + count) {
        uint8_t *into = (uint8_t *)buffer + sector_bytes(noted.start - sector);
        if (stage_read(&versions->store->log, noted, into, &needs_card) != 0) {
            memset(into, 0, sector_bytes(noted.count));
            extents_add(&versions->lost, noted.start, noted.count);
        }
    }
    EXTENTS_EACH (noted, &versions->deltas, sector, sector + count)
        go_back_to_delta(versions->store, noted,
                         (uint8_t *)buffer + sector_bytes(noted.start - sector));
    return error;
}

static uint32_t find_hole(void *context, uint32_t sector)
{
    const struct versions *versions = context;
    struct sector_source volume = store_source(versions->store);
    uint32_t count = source_hole(&volume, sector);
    struct extent noted;

    return count && extents_next(&versions->sources, sector, sector + count, &noted)
               ? noted.start - sector
               : count;
}

struct sector_source versions_source(struct versions *versions)
{
    return (struct sector_source){.read = read_as_noted,
                                  .hole = find_hole,
                                  .context = versions,
                                  .sectors = versions->store->sectors};
}

static void forget(struct versions *versions, uint32_t sector, uint32_t count)
{
    extents_remove(&versions->sources, sector, count);
    extents_remove(&versions->roots, sector, count);
    extents_remove(&versions->deltas, sector, count);
}

void versions_expect(struct versions *versions, const struct log_record *record)
{
    extents_add(&versions->coming, record->volume_sector, record->count);
}

void versions_note(struct versions *versions, const struct log_record *record)
{
    uint64_t source = stage_source(record->position);

    extents_add(&versions->noted, record->volume_sector, record->count);
    forget(versions, record->volume_sector, record->count);
    if (record->kind == LOG_ZERO)
        return;
    struct stage_chain chain = stage_follow(&versions->store->log, source);
    extents_set(chain.needs_card ? &versions->deltas : &versions->sources, record->volume_sector,
                record->count, source);
    extents_set(&versions->roots, record->volume_sector, record->count, stage_source(chain.root));
}

void versions_forget_deltas(struct versions *versions)
{
    extents_clear(&versions->deltas);
}

void versions_prune(struct versions *versions)
{
    uint64_t tail = store_level(versions->store).tail;

    EXTENTS_ALL (root, &versions->roots)
        if (stage_position(root.value) < tail)
            forget(versions, root.start, root.count);
}

void versions_hide_later(struct versions *versions, uint64_t position)
{
    versions->hides_later = true;
    versions->position = position;
}

void versions_show_later(struct versions *versions, bool was_read)
{
    if (was_read)
        extents_clear(&versions->noted);
    versions->hides_later = false;
}

void versions_clear(struct versions *versions)
{
    extents_clear(&versions->coming);
    extents_clear(&versions->noted);
    extents_clear(&versions->sources);
    extents_clear(&versions->roots);
    extents_clear(&versions->deltas);
}
