/* What a frame of the journal holds. docs/format.md gives the bytes. */
#include "ftl/engine.h"

#define COUNTERS 7

/* Positions stay far enough below this for the stage's sources to fit in 64 bits. */
#define MAX_POSITION (UINT64_C(1) << 54)

struct counter_fields {
    uint64_t *items[COUNTERS];
};

static struct counter_fields counter_fields(struct ftl_counters *c)
{
    return (struct counter_fields){{&c->client_bytes, &c->card_bytes, &c->delta_input_bytes,
                                    &c->delta_output_bytes, &c->cleaned_bytes, &c->checkpoints,
                                    &c->publishes}};
}

/* The keys that changed, and then what the map now has for them; or for a snapshot, all of it. */
static void encode_changes(struct encoder *encoder, const struct extents *map,
                           const struct extents *changed, bool is_snapshot)
{
    struct extents part = {0};

    encode_extents(encoder, is_snapshot ? &part : changed);
    if (!is_snapshot)
        EXTENTS_ALL (keys, changed)
            EXTENTS_EACH (extent, map, keys.start, extent_end(keys))
                extents_set(&part, extent.start, extent.count, extent.value);
    encode_extents(encoder, is_snapshot ? map : &part);
    extents_clear(&part);
}

static void decode_changes(struct decoder *decoder, struct extents *map, uint32_t key_limit)
{
    struct extents changed = {0};

    decode_extents(decoder, &changed, key_limit);
    EXTENTS_ALL (keys, &changed)
        extents_remove(map, keys.start, keys.count);
    extents_clear(&changed);
    decode_extents(decoder, map, key_limit);
}

static struct capture encode_store(struct ftl *ftl, struct encoder *encoder, bool is_snapshot)
{
    struct store *store = &ftl->store;
    struct counter_fields counters = counter_fields(&store->counters);

    store_lock(store);
    struct capture capture = {store->log.head.position, store->log.head.position};
    EXTENTS_ALL (staged, &store->stage)
        capture.tail = min64(capture.tail, stage_follow(&store->log, staged.value).root);
    extents_merge(&store->saving, &store->unsaved);
    extents_clear(&store->unsaved);
    extents_merge(&ftl->journal.releasing, &store->retired);
    extents_clear(&store->retired);
    encode_number(encoder, capture.head);
    encode_number(encoder, store->log.head.link);
    encode_number(encoder, capture.tail);
    for (size_t i = 0; i < COUNTERS; i++)
        encode_number(encoder, *counters.items[i]);
    encode_changes(encoder, &store->map, &store->saving, is_snapshot);
    encode_extents(encoder, &store->stage);
    store_unlock(store);
    return capture;
}

struct capture payload_encode(struct ftl *ftl, struct encoder *encoder, bool is_snapshot)
{
    struct extents none = {0};

    encoder->count = 0;
    struct capture capture = encode_store(ftl, encoder, is_snapshot);
    watch_note(ftl, capture.head);
    watch_save_history(ftl);
    encode_blob(encoder, ftl->journal.history.items, ftl->journal.history.count);
    encode_changes(encoder, &ftl->pages.hashes, &ftl->pages.unsaved, is_snapshot);
    encode_extents(encoder, is_snapshot ? &ftl->journal.bad : &none);
    pages_encode_intents(&ftl->pages, encoder);
    encode_number(encoder, ftl->recovery);
    encode_number(encoder, ftl->repairs);
    return capture;
}

/* An inspection is no start, so it reports what the last one did. */
static void decode_recovery(struct ftl *ftl, struct decoder *decoder)
{
    uint64_t recovery = decode_number(decoder, FTL_RECOVERY_SALVAGED);
    uint64_t repairs = decode_number(decoder, UINT64_MAX);

    if (ftl->options.purpose == FTL_INSPECT) {
        ftl->recovery = (enum ftl_recovery)recovery;
        ftl->repairs = repairs;
    }
}

bool payload_decode(struct ftl *ftl, struct decoder decoder)
{
    const struct layout *layout = &ftl->superblock.layout;
    struct store *store = &ftl->store;
    struct counter_fields counters = counter_fields(&store->counters);
    struct encoder *history = &ftl->journal.history;

    store->log.head.position = decode_number(&decoder, MAX_POSITION);
    store->log.head.link = (uint32_t)decode_number(&decoder, UINT32_MAX);
    store->log.tail = decode_number(&decoder, store->log.head.position);
    for (size_t i = 0; i < COUNTERS; i++)
        *counters.items[i] = decode_number(&decoder, UINT64_MAX);
    decode_changes(&decoder, &store->map, layout->volume_sectors);
    extents_clear(&store->stage);
    decode_extents(&decoder, &store->stage, layout->volume_sectors);
    struct decoder saved = decode_blob(&decoder);
    for (history->count = 0; history->count < saved.left_bytes;)
        ARRAY_PUSH(history, saved.next[history->count]);
    decode_changes(&decoder, &ftl->pages.hashes, layout->end / layout->page_sectors);
    decode_extents(&decoder, &ftl->journal.bad, layout->end);
    pages_decode_intents(&ftl->pages, &decoder);
    decode_recovery(ftl, &decoder);
    return !decoder.failed && store->log.head.position % 8 == 0;
}
