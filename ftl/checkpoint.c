/*
 * A checkpoint is one frame of the card's journal: the map, the index of the stage, and where the
 * log stood. With the records that follow in the log it gives the whole volume. The first frame of
 * an area is a snapshot; the others hold only what changed. docs/format.md gives the bytes.
 *
 * The order is: placed data, the log, the frame, the superblocks if the journal moved, and only
 * then are the log's tail and retired space given up.
 */
#include <errno.h>

#include "fat/history.h"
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

/* What a frame says of the log. */
struct capture {
    uint64_t head;
    uint64_t tail;
};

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

static struct capture encode_frame(struct ftl *ftl, struct encoder *encoder, bool is_snapshot)
{
    struct encoder history = {0};
    struct extents none = {0};

    encoder->count = 0;
    struct capture capture = encode_store(ftl, encoder, is_snapshot);
    watch_note(ftl, capture.head);
    if (ftl->tree)
        fat_history_save(ftl->tree, &history);
    const struct encoder *saved = ftl->tree ? &history : &ftl->journal.history;
    encode_blob(encoder, saved->items, saved->count);
    ARRAY_FREE(&history);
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

static bool decode_frame(struct ftl *ftl, struct decoder decoder)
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

static bool map_is_sound(const struct ftl *ftl)
{
    const struct layout *layout = &ftl->superblock.layout;

    EXTENTS_ALL (mapped, &ftl->store.map)
        if (mapped.value < layout->data_start || mapped.value > layout->end ||
            mapped.value + mapped.count > layout->end)
            return false;
    return true;
}

int checkpoint_load(struct ftl *ftl)
{
    struct frames *frames = &ftl->journal.frames;
    struct encoder payload = {0};
    bool found = true;
    int error = 0;

    *frames = ftl->superblock.journal;
    frames->area = (struct extents){0};
    extents_merge(&frames->area, &ftl->superblock.journal.area);
    while (found && !error) {
        error = frames_read(frames, ftl->card, &payload, &found);
        if (found && !decode_frame(ftl, (struct decoder){payload.items, payload.count, false}))
            error = -EBADMSG;
    }
    ARRAY_FREE(&payload);
    if (!error && (frames->next_sector == 0 || frames->next_number < ftl->superblock.frames_end ||
                   !map_is_sound(ftl)))
        error = -EBADMSG;
    return error;
}

static bool is_formatting(const struct superblock *superblock)
{
    return superblock->state == SUPERBLOCK_FORMING && !superblock->is_all_files;
}

static int write_superblocks(struct ftl *ftl)
{
    struct superblock *superblock = &ftl->superblock;
    size_t page_bytes = sector_bytes(superblock->layout.page_sectors);
    uint8_t *page = memory_zeroed(1, page_bytes);
    bool is_single = superblock->state == SUPERBLOCK_FORMING && ftl->journal.second_is_in_fat;
    int error = 0;

    superblock->generation++;
    superblock_encode(superblock, page);
    for (size_t i = 0; i < (is_single ? 1U : 2U) && !error; i++) {
        size_t copy = is_single ? i : i ^ ftl->journal.weaker_superblock;
        if (!superblock->layout.superblocks[copy])
            continue;
        error = ftl->metered.ops->write(&ftl->metered, page, page_bytes,
                                        sector_offset(superblock->layout.superblocks[copy]));
        /* Before the other copy is put at risk, and before anything that only this one tells of. */
        if (!error)
            error = ftl->metered.ops->flush(&ftl->metered, "superblock");
        if (error)
            ftl->journal.weaker_superblock = (uint32_t)copy;
    }
    free(page);
    ftl->journal.needs_superblock = error != 0;
    return error;
}

int checkpoint_set_state(struct ftl *ftl, enum superblock_state state)
{
    ftl->superblock.state = state;
    ftl->superblock.frames_end = ftl->journal.frames.next_number;
    return write_superblocks(ftl);
}

static void release_area(struct ftl *ftl, struct extents *area)
{
    EXTENTS_ALL (run, area)
        space_mark(&ftl->space, SPACE_USED, (uint32_t)run.value, run.count, false);
    extents_clear(area);
}

/* Room for a snapshot, and as much again for the frames that follow it. */
static int allocate_area(struct ftl *ftl, uint32_t frame_sectors, struct extents *area)
{
    uint32_t segment = ftl->space.segment_sectors;
    uint32_t want = round_up32(2 * frame_sectors, segment);
    struct extent run;

    while (area->keys < want && area->count < FRAMES_MAX_RUNS &&
           allocate_run(&ftl->allocator,
                        (struct allocation){OWNER_SYSTEM, want - area->keys,
                                            round_up32(frame_sectors / FRAMES_MAX_RUNS + 1,
                                                       ftl->allocator.page_sectors),
                                            true},
                        &run))
        extents_set(area, area->keys, run.count, run.start);
    ftl->allocator.journal_segments = want / segment;
    if (area->keys >= frame_sectors)
        return 0;
    release_area(ftl, area);
    return report_error(&ftl->options.report, -ENOSPC, "%s: no room for the journal",
                        ftl->card->name);
}

static int append(struct ftl *ftl, struct frames *frames, const struct encoder *payload)
{
    int error = frames_append(frames, &ftl->metered, payload);

    /* Before the superblock that leads here, the pages that it intends, and reuse of what it frees.
     */
    return error ? error : ftl->metered.ops->flush(&ftl->metered, "frame");
}

static int move_journal(struct ftl *ftl, const struct encoder *snapshot)
{
    struct journal *journal = &ftl->journal;
    struct superblock *superblock = &ftl->superblock;
    struct frames first = {.salt = engine_random(ftl),
                           .next_number = journal->frames.next_number,
                           .page_sectors = superblock->layout.page_sectors};
    int error =
        allocate_area(ftl, frames_sectors(first.page_sectors, snapshot->count), &first.area);
    struct frames frames = first;

    /* A blank card's first write must make it ours, or a cut would leave it neither. */
    if (!error && is_formatting(superblock) && superblock->journal.area.count == 0) {
        extents_merge(&superblock->journal.area, &first.area);
        error = write_superblocks(ftl);
    }
    if (!error)
        error = append(ftl, &frames, snapshot);
    if (error) {
        release_area(ftl, &first.area);
        return error;
    }
    EXTENTS_ALL (run, &journal->frames.area)
        extents_add(&journal->releasing, (uint32_t)run.value, run.count);
    extents_clear(&journal->frames.area);
    extents_clear(&superblock->journal.area);
    journal->frames = frames;
    first.area = (struct extents){0};
    extents_merge(&first.area, &frames.area);
    superblock->journal = first;
    superblock->frames_end = frames.next_number;
    journal->needs_superblock = true;
    return 0;
}

/* What has been placed need not be persisted: the frame replaces it. */
static int persist_staged(struct store *store, struct capture capture)
{
    pthread_mutex_lock(&store->persist_lock);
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

static void release(struct ftl *ftl, struct capture capture)
{
    struct store *store = &ftl->store;

    store_lock(store);
    store_drain_readers(store);
    store->log.tail = capture.tail;
    store->durable = (struct log_mark){max64(store->durable.position, capture.head),
                                       ftl->journal.frames.next_number};
    if (ftl->superblock.state == SUPERBLOCK_RUNNING)
        log_set_mark(&store->log, store->durable);
    extents_clear(&store->saving);
    store->counters.checkpoints++;
    store_unlock(store);
    extents_clear(&ftl->pages.unsaved);
    EXTENTS_ALL (run, &ftl->journal.releasing)
        space_mark(&ftl->space, SPACE_USED, run.start, run.count, false);
    extents_clear(&ftl->journal.releasing);
    ftl->journal.saved_ms = store_now(store);
}

int checkpoint_commit(struct ftl *ftl)
{
    struct journal *journal = &ftl->journal;
    struct frames *frames = &journal->frames;
    struct encoder payload = {0};
    /* A superblock that failed may or may not lead to the new area; settle that first. */
    int error = journal->needs_superblock ? write_superblocks(ftl) : 0;

    if (error)
        return error;
    struct capture capture = encode_frame(ftl, &payload, journal->needs_snapshot);
    if (!journal->needs_snapshot && frames_sectors(frames->page_sectors, payload.count) >
                                        frames->area.keys - frames->next_sector) {
        journal->needs_snapshot = true;
        capture = encode_frame(ftl, &payload, true);
    }
    error = persist_staged(&ftl->store, capture);
    if (!error)
        error =
            journal->needs_snapshot ? move_journal(ftl, &payload) : append(ftl, frames, &payload);
    journal->needs_snapshot = error != 0;
    ARRAY_FREE(&payload);
    if (!error && journal->needs_superblock)
        error = write_superblocks(ftl);
    if (!error)
        release(ftl, capture);
    return error;
}
