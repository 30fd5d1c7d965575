#include "ftl/store/move.h"

static struct stretch locate_mapped(const struct store *store, uint32_t sector, uint32_t end)
{
    struct extent run;
    bool is_mapped = extents_at(&store->map, sector, end, &run);

    return (struct stretch){run.count, (uint32_t)run.value, .is_mapped = is_mapped};
}

struct stretch store_locate(struct store *store, uint32_t sector, uint32_t end)
{
    struct extent run;

    store_lock(store);
    struct stretch stretch = extents_at(&store->stage, sector, end, &run)
                                 ? (struct stretch){run.count, .is_staged = true}
                                 : locate_mapped(store, sector, extent_end(run));
    store_unlock(store);
    return stretch;
}

struct stretch store_locate_mapped(struct store *store, uint32_t sector, uint32_t end)
{
    store_lock(store);
    struct stretch stretch = locate_mapped(store, sector, end);
    store_unlock(store);
    return stretch;
}

static bool is_remapped(struct store *store, uint32_t sector, uint32_t count)
{
    store_lock(store);
    bool is_changed = extents_overlap(&store->unsaved, sector, count) ||
                      extents_overlap(&store->saving, sector, count);
    store_unlock(store);
    return is_changed;
}

bool store_read_base(struct store *store, uint8_t *buffer, uint32_t sector, uint32_t count)
{
    struct extents bad = {0};
    struct stretch run;
    int error = 0;

    memset(buffer, 0, sector_bytes(count));
    for (uint32_t done = 0; done < count && !error; done += run.count) {
        run = store_locate_mapped(store, sector + done, sector + count);
        if (run.is_mapped)
            error = health_read(&store->health, buffer + sector_bytes(done), run.card_sector,
                                run.count, &bad);
    }
    bool is_whole = !error && bad.count == 0;
    extents_clear(&bad);
    return is_whole && !is_remapped(store, sector, count);
}

void store_copy_stage(struct store *store, struct extents *staged)
{
    store_lock(store);
    extents_merge(staged, &store->stage);
    store_unlock(store);
    stage_prefetch(&store->log, staged);
}

void store_find_mapped(struct store *store, const struct extents *card_sectors,
                       struct extents *sectors)
{
    store_lock(store);
    EXTENTS_ALL (mapped, &store->map) {
        uint32_t start = (uint32_t)mapped.value;
        EXTENTS_EACH (part, card_sectors, start, start + mapped.count)
            extents_add(sectors, mapped.start + (part.start - start), part.count);
    }
    store_unlock(store);
}

void store_verify_stage(struct store *store)
{
    mends_forget_whole(&store->mends);
    EXTENTS_ALL (staged, &store->stage)
        (void)stage_verify(&store->log, staged);
}

void store_find_damaged(struct store *store, struct extents *sectors)
{
    struct extents on_card = {0};

    health_add_damaged(&store->health, &on_card);
    if (on_card.count > 0)
        store_find_mapped(store, &on_card, sectors);
    extents_clear(&on_card);
    if (sectors->count == 0 && store->mends.count == 0)
        return;
    store_lock(store);
    EXTENTS_ALL (staged, &store->stage) {
        struct stage_chain chain = stage_follow(&store->log, staged.value);
        if (chain.is_lost)
            extents_add(sectors, staged.start, staged.count);
        else if (!chain.needs_card)
            extents_remove(sectors, staged.start, staged.count);
    }
    store_unlock(store);
}

void store_add_used(struct store *store, struct extents *card_sectors)
{
    store_lock(store);
    EXTENTS_ALL (mapped, &store->map)
        extents_add(card_sectors, (uint32_t)mapped.value, mapped.count);
    store_unlock(store);
}

void store_add_unsaved(struct store *store, struct extents *card_sectors)
{
    store_lock(store);
    EXTENTS_ALL (run, &store->unsaved)
        EXTENTS_EACH (mapped, &store->map, run.start, extent_end(run))
            extents_add(card_sectors, (uint32_t)mapped.value, mapped.count);
    store_unlock(store);
}

const uint8_t *store_peek(struct store *store, uint32_t sector, uint32_t *count)
{
    struct extent staged;

    store_lock(store);
    bool is_staged = extents_at(&store->stage, sector, sector + *count, &staged);
    store_unlock(store);
    *count = staged.count;
    return is_staged ? stage_peek(&store->log, staged.value) : NULL;
}

uint64_t store_begin_move(struct store *store, struct extents *moves)
{
    store_lock(store);
    uint64_t as_of = store->log.head.position;
    store->moving = extents_take(moves);
    store_unlock(store);
    return as_of;
}

struct extents store_end_move(struct store *store, uint64_t as_of, bool is_written)
{
    store_lock(store);
    struct extents moved = extents_take(&store->moving);
    if (!is_written)
        extents_clear(&moved);
    EXTENTS_ALL (run, &moved)
        store_remap(store, run, as_of);
    store_unlock(store);
    return moved;
}

void store_discard(struct store *store, const struct extents *sectors, uint64_t as_of)
{
    struct extents old = {0};

    extents_merge(&old, sectors);
    store_lock(store);
    EXTENTS_ALL (run, sectors)
        EXTENTS_EACH (staged, &store->stage, run.start, extent_end(run))
            if (stage_position(staged.value) >= as_of)
                extents_remove(&old, staged.start, staged.count);
    EXTENTS_ALL (run, &old)
        store_unmap(store, run.start, run.count);
    store_unlock(store);
    extents_clear(&old);
}

void store_loosen_pins(struct store *store)
{
    store_lock(store);
    pins_loosen(store->pins);
    store_unlock(store);
}

void store_allow_drain(struct store *store, bool is_allowed)
{
    store_lock(store);
    store->drain.is_allowed = is_allowed;
    store_unlock(store);
}

void store_note_planned(struct store *store, const struct store_level *level)
{
    store_lock(store);
    store->drain.planned_bulk = level->drain.bulk_sectors;
    store_unlock(store);
}
