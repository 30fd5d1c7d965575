/*
 * A checkpoint is one frame of the card's journal: the map, the index of the stage, and where the
 * log stood. With the records that follow in the log it gives the whole volume. The first frame of
 * an area is a snapshot; the others hold only what changed. docs/format.md gives the bytes.
 *
 * The order is: placed data, the log, the frame, the superblocks if the journal moved, and only
 * then are the log's tail and retired space given up.
 */
#include <errno.h>

#include "ftl/engine.h"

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
        if (found && !payload_decode(ftl, (struct decoder){payload.items, payload.count, false}))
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
    /* A frame that failed has used up its number, but may not be there. */
    if (!ftl->journal.needs_snapshot)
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
                                            .from_reserve = true},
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

/*
 * A frame with nothing staged has no record to know its NVRAM by. So the durable mark stays within
 * a lap of every frame, or two if the NVRAM fails, and recovery refuses one that is further behind.
 */
static void keep_mark_close(struct ftl *ftl, struct capture capture)
{
    struct store *store = &ftl->store;

    if (ftl->superblock.state != SUPERBLOCK_RUNNING ||
        capture.head <= ftl->journal.marked + store->log.capacity_bytes)
        return;
    store_lock(store);
    store->durable.position = max64(store->durable.position, store->log.tail);
    log_set_mark(&store->log, store->durable);
    ftl->journal.marked = store->durable.position;
    store_unlock(store);
    if (log_persist_mark(&store->log) != 0) {
        store_lock(store);
        store->persist_error = -EIO;
        store_unlock(store);
    }
}

/* What has been placed need not be persisted: the frame replaces it. */
static int persist_staged(struct ftl *ftl, struct capture capture)
{
    struct store *store = &ftl->store;

    pthread_mutex_lock(&store->persist_lock);
    keep_mark_close(ftl, capture);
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
    struct capture capture = payload_encode(ftl, &payload, journal->needs_snapshot);
    if (!journal->needs_snapshot && frames_sectors(frames->page_sectors, payload.count) >
                                        frames->area.keys - frames->next_sector) {
        journal->needs_snapshot = true;
        capture = payload_encode(ftl, &payload, true);
    }
    error = persist_staged(ftl, capture);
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
