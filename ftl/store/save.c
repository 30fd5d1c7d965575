#include "ftl/store/save.h"

#include <errno.h>

#include "ftl/store/card_flush.h"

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

/* How a frame gives the stage. */
enum stage_form {
    STAGE_INDEX,         /* only where it lies in the log */
    STAGE_IMAGE,         /* its bytes too */
    STAGE_IMAGE_CHANGES, /* likewise, as changes to the frame before */
};

/* Needs the lock. */
static void take_stage_change(struct store *store, bool is_all, struct stage_change *change)
{
    struct card_flush *flush = &store->card_flush;

    change->sectors = extents_take(&flush->restaged);
    if (is_all) {
        extents_clear(&change->sectors);
        extents_clear(&store->saved_stage.index);
        extents_merge(&change->staged, &store->stage);
    }
    EXTENTS_ALL (run, &change->sectors)
        EXTENTS_EACH (staged, &store->stage, run.start, extent_end(run))
            extents_set(&change->staged, staged.start, staged.count, staged.value);
    flush->saved_sectors = card_flush_weight(store);
    flush->saving_ms = min64(flush->saving_ms, flush->unsaved_ms);
    flush->unsaved_ms = TIME_NEVER;
}

/* Without the lock, since it compresses. Only housekeeping frees the records that it reads. */
static void encode_image(struct store *store, struct encoder *encoder, struct stage_change *change,
                         struct capture *capture)
{
    struct extents *index = &store->saved_stage.index;
    size_t before = encoder->count;

    capture->is_damaged = image_encode(encoder, &store->log, index, change) != 0;
    capture->image_bytes = encoder->count - before;
    stage_change_apply(change, index);
    stage_change_free(change);
}

/* Needs the lock. The search costs as much as the stage is large, so a small flush goes without. */
static uint64_t find_tail(const struct store *store, enum save_kind kind)
{
    uint64_t tail = store->log.head.position;

    if (kind == SAVE_QUICKLY)
        return store->log.tail;
    stage_prefetch(&store->log, &store->stage);
    EXTENTS_ALL (staged, &store->stage)
        tail = min64(tail, stage_follow(&store->log, staged.value).root);
    return tail;
}

struct capture store_encode(struct store *store, struct encoder *encoder, enum save_kind kind,
                            struct extents *retired)
{
    struct counter_fields counters = counter_fields(&store->counters);
    struct stage_change change = {0};
    enum stage_form form = !store->card_flush.is_on ? STAGE_INDEX
                           : kind == SAVE_SNAPSHOT  ? STAGE_IMAGE
                                                    : STAGE_IMAGE_CHANGES;

    store_lock(store);
    struct capture capture = {.head = store->log.head.position, .tail = find_tail(store, kind)};
    extents_merge(&store->saving, &store->unsaved);
    extents_clear(&store->unsaved);
    pins_sift(store->pins, &store->retired, retired);

    encode_number(encoder, capture.head);
    encode_number(encoder, store->log.head.link);
    encode_number(encoder, capture.tail);
    for (size_t i = 0; i < COUNTERS; i++)
        encode_number(encoder, *counters.items[i]);
    encode_changes(encoder, &store->map, &store->saving, kind == SAVE_SNAPSHOT);
    encode_number(encoder, form);
    if (form == STAGE_INDEX)
        encode_extents(encoder, &store->stage);
    else
        take_stage_change(store, form == STAGE_IMAGE, &change);
    store_unlock(store);
    if (form != STAGE_INDEX)
        encode_image(store, encoder, &change, &capture);
    return capture;
}

/*
 * A frame with nothing staged has no record to know its NVRAM by. So the durable mark stays within
 * a lap of every frame, or two if the NVRAM fails, and recovery refuses one that is further behind.
 */
static void keep_mark_close(struct store *store, struct capture capture)
{
    if (capture.head <= store->marked + store->log.capacity_bytes)
        return;
    store_lock(store);
    store->durable.position = max64(store->durable.position, store->log.tail);
    log_set_mark(&store->log, store->durable);
    store->marked = store->durable.position;
    store_unlock(store);
    if (log_persist_mark(&store->log) != 0) {
        store_lock(store);
        store->persist_error = -EIO;
        store_unlock(store);
    }
}

static int check_image(struct store *store, struct capture capture)
{
    store_lock(store);
    store->card_flush.is_damaged = capture.is_damaged;
    store_unlock(store);
    return capture.is_damaged ? report_error(&store->report, -EIO, "%s: a record is damaged",
                                             store->log.nvram->name)
                              : 0;
}

/* What has been placed need not be persisted: the frame replaces it. */
int store_persist_captured(struct store *store, struct capture capture, bool is_marking)
{
    if (store->card_flush.is_on)
        return check_image(store, capture);
    pthread_mutex_lock(&store->persist_lock);
    if (is_marking)
        keep_mark_close(store, capture);
    store_lock(store);
    uint64_t from = max64(store->durable.position, capture.tail);
    store_unlock(store);
    /* Before the frame that indexes these records. */
    int error = log_persist(&store->log, from, capture.head, "staged records") ? -EIO : 0;
    store_lock(store);
    if (error)
        store->persist_error = error;
    else if (capture.tail < capture.head)
        error = store->persist_error;
    store_unlock(store);
    pthread_mutex_unlock(&store->persist_lock);
    return error;
}

void store_release(struct store *store, struct capture capture, uint64_t next_frame,
                   bool is_marking)
{
    store_lock(store);
    store_drain_readers(store);
    store->log.tail = capture.tail;
    store->durable = (struct log_mark){max64(store->durable.position, capture.head), next_frame};
    if (is_marking)
        log_set_mark(&store->log, store->durable);
    extents_clear(&store->saving);
    store->counters.checkpoints++;
    *(store->card_flush.is_withholding ? &store->card_flush.withheld : &store->card_flush.saved) =
        capture.head;
    store->card_flush.saving_ms = TIME_NEVER;
    pthread_cond_broadcast(&store->card_flush.changed);
    store_unlock(store);
}

static void decode_stage(struct store *store, struct decoder *decoder, enum stage_form form)
{
    struct saved_stage *saved = &store->saved_stage;
    struct stage_change change;

    decoder->failed |= form == STAGE_IMAGE_CHANGES && !saved->has_image;
    if (form != STAGE_IMAGE_CHANGES) {
        extents_clear(&store->stage);
        image_free(&saved->image);
    }
    saved->has_image = form != STAGE_INDEX;
    if (form == STAGE_INDEX) {
        decode_extents(decoder, &store->stage, store->sectors);
        return;
    }
    image_decode(&saved->image, decoder, store->sectors, &change);
    stage_change_apply(&change, &store->stage);
    stage_change_free(&change);
}

void store_decode(struct store *store, struct decoder *decoder, uint32_t version)
{
    struct counter_fields counters = counter_fields(&store->counters);

    store->log.head.position = decode_number(decoder, MAX_POSITION);
    store->log.head.link = (uint32_t)decode_number(decoder, UINT32_MAX);
    store->log.tail = decode_number(decoder, store->log.head.position);
    for (size_t i = 0; i < COUNTERS; i++)
        *counters.items[i] = decode_number(decoder, UINT64_MAX);
    decode_changes(decoder, &store->map, store->sectors);
    decode_stage(store, decoder,
                 version < 2 ? STAGE_INDEX
                             : (enum stage_form)decode_number(decoder, STAGE_IMAGE_CHANGES));
    decoder->failed |= store->log.head.position % 8 != 0;
}

bool store_map_is_within(const struct store *store, uint32_t start, uint32_t end)
{
    EXTENTS_ALL (mapped, &store->map)
        if (mapped.value < start || mapped.value > end || mapped.value + mapped.count > end)
            return false;
    return true;
}

static bool stage_is_sound(const struct store *store)
{
    if (store->log.head.position - store->log.tail > store->log.capacity_bytes)
        return false;
    EXTENTS_ALL (staged, &store->stage) {
        enum stage_state state = stage_verify(&store->log, staged);
        /* Where the journal has the bytes too, it loses nothing to take them from there. */
        if (state == STAGE_WRONG || (state == STAGE_ROTTEN && store->saved_stage.has_image))
            return false;
    }
    return true;
}

/* See keep_mark_close(). A kill can tear the mark, so its absence says nothing. */
static bool is_stale(const struct log *log, struct log_mark mark)
{
    return mark.frame > 0 && mark.position < log->head.position &&
           log->head.position - mark.position > 2 * log->capacity_bytes;
}

bool store_can_replay(const struct store *store)
{
    return stage_is_sound(store) && !is_stale(&store->log, log_get_mark(&store->log));
}

static bool record_is_sound(const struct store *store, const struct log_record *record)
{
    return record->count > 0 && (uint64_t)record->volume_sector + record->count <= store->sectors &&
           store->log.head.position - store->log.tail <= store->log.capacity_bytes &&
           (record->kind == LOG_ZERO ||
            stage_verify(&store->log, (struct extent){record->volume_sector, record->count,
                                                      stage_source(record->position)}) !=
                STAGE_WRONG);
}

int store_replay(struct store *store, struct log_record *record, bool *found)
{
    *found = log_next(&store->log, &store->log.head, true, record);
    if (!*found)
        return store->log.head.position < log_get_mark(&store->log).position ? -ENODATA : 0;
    if (!record_is_sound(store, record))
        return -EBADMSG;
    store_apply(store, record);
    return 0;
}

int store_restore_stage(struct store *store)
{
    struct saved_stage *saved = &store->saved_stage;
    struct nvram_options options = {.create_bytes = image_nvram_bytes(&saved->image),
                                    .report = store->report};
    int error = nvram_open_memory(&saved->restored, &options);

    if (error)
        return error;
    log_init(&store->log, saved->restored, (struct log_owner){0}, &store->mends);
    image_restore(&saved->image, &store->log, &store->stage);
    return 0;
}

void store_end_loading(struct store *store)
{
    struct saved_stage *saved = &store->saved_stage;

    image_free(&saved->image);
    if (saved->restored)
        saved->restored->ops->close(saved->restored, false);
    saved->restored = NULL;
}

void store_forget(struct store *store, bool has_no_map)
{
    extents_clear(&store->stage);
    if (has_no_map) {
        extents_clear(&store->map);
        extents_clear(&store->retired);
    }
}
