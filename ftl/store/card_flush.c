#include "ftl/store/card_flush.h"

/* How much may still be logged while writers are held. */
#define PASSING_BYTES (64 * KIB)

void card_flush_begin(struct store *store, uint32_t most_sectors)
{
    struct card_flush *flush = &store->card_flush;

    flush->is_on = true;
    flush->most_sectors = most_sectors;
    flush->unsaved_ms = flush->saving_ms = TIME_NEVER;
}

void card_flush_wait_for_turn(struct store *store, uint32_t payload_bytes)
{
    struct card_flush *flush = &store->card_flush;

    if (!flush->is_holding || store->log.head.position + payload_bytes <= flush->hold_from)
        return;
    flush->held_writers++;
    for (uint32_t holds = flush->holds; holds == flush->holds;)
        pthread_cond_wait(&flush->changed, &store->lock);
    if (--flush->held_writers == 0)
        pthread_cond_broadcast(&flush->changed);
}

uint32_t card_flush_weight(const struct store *store)
{
    uint32_t slight = store->card_flush.slight.keys;

    return store->stage.keys - slight + (uint32_t)divide_up(slight, IMAGE_SLIGHT_SHARE);
}

bool card_flush_has_room(const struct store *store, uint32_t sectors)
{
    return !store->card_flush.is_on ||
           card_flush_weight(store) + sectors <= store->card_flush.most_sectors;
}

void card_flush_note_write(struct store *store)
{
    struct card_flush *flush = &store->card_flush;

    flush->written = store->log.head.position;
    if (flush->unsaved_ms == TIME_NEVER)
        flush->unsaved_ms = store_now(store);
}

struct card_flush_level card_flush_level(struct store *store)
{
    const struct card_flush *flush = &store->card_flush;

    store_lock(store);
    struct card_flush_level level = {
        .is_wanted = flush->wanted > flush->saved,
        .is_damaged = flush->is_damaged,
        .unsaved_ms = min64(flush->unsaved_ms, flush->saving_ms),
        .unsaved_sectors = flush->restaged.keys,
        .staged_sectors = card_flush_weight(store),
        .saved_sectors = flush->saved_sectors,
        .most_sectors = flush->most_sectors,
    };
    store_unlock(store);
    return level;
}

void card_flush_find_unsaved(struct store *store, struct extents *sectors)
{
    store_lock(store);
    EXTENTS_ALL (run, &store->card_flush.restaged)
        EXTENTS_EACH (staged, &store->stage, run.start, extent_end(run))
            if (log_get(&store->log, stage_position(staged.value)).kind == LOG_RAW)
                extents_add(sectors, staged.start, staged.count);
    store_unlock(store);
}

void card_flush_withhold_answers(struct store *store, bool is_withholding)
{
    struct card_flush *flush = &store->card_flush;

    store_lock(store);
    flush->is_withholding = is_withholding;
    if (!is_withholding && flush->withheld) {
        flush->saved = max64(flush->saved, flush->withheld);
        flush->withheld = 0;
        pthread_cond_broadcast(&flush->changed);
    }
    store_unlock(store);
}

void card_flush_hold_writers(struct store *store)
{
    struct card_flush *flush = &store->card_flush;

    store_lock(store);
    if (flush->may_hold && !flush->is_holding) {
        /* Those who sat out the last hold go first, or a client that only flushes starves them. */
        while (flush->held_writers > 0)
            pthread_cond_wait(&flush->changed, &store->lock);
        flush->is_holding = true;
        flush->hold_from = store->log.head.position + PASSING_BYTES;
    }
    store_unlock(store);
}

void card_flush_release_writers(struct store *store)
{
    struct card_flush *flush = &store->card_flush;

    store_lock(store);
    flush->holds += flush->is_holding;
    if (flush->is_holding && flush->held_writers > 0)
        pthread_cond_broadcast(&flush->changed);
    flush->is_holding = false;
    store_unlock(store);
}
