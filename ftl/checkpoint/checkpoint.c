#include "ftl/checkpoint/checkpoint.h"

#include <errno.h>
#include <xxhash.h>

#include "base/random.h"
#include "ftl/checkpoint/annex.h"
#include "ftl/store/move.h"

/* A start or a copy of some files makes a few, and is not worth a move of the journal. */
#define PUBLISHES_BEFORE_ANNEX 4U

static int declare_reuse(void *context);

static struct health *health_of(const struct checkpoint *checkpoint)
{
    return &checkpoint->payload.store->health;
}

void checkpoint_init(struct checkpoint *checkpoint, struct payload payload,
                     struct allocator *allocator, uint64_t seed)
{
    *checkpoint = (struct checkpoint){.superblock.version = FTL_FORMAT_VERSION,
                                      .payload = payload,
                                      .card = &payload.store->card,
                                      .report = &payload.store->report,
                                      .allocator = allocator,
                                      .needs_snapshot = true,
                                      .random = seed ? seed : random_seed()};
    payload.store->health.before_reuse = declare_reuse;
    payload.store->health.context = checkpoint;
}

void checkpoint_free(struct checkpoint *checkpoint)
{
    extents_clear(&checkpoint->superblock.journal.area);
    extents_clear(&checkpoint->frames.area);
    extents_clear(&checkpoint->inherited.journal.area);
    extents_clear(&checkpoint->releasing);
    extents_clear(&checkpoint->payload.bad);
}

uint64_t checkpoint_random(struct checkpoint *checkpoint)
{
    /* The generation keeps two runs with one seed apart. */
    checkpoint->random++;
    return XXH3_64bits_withSeed(&checkpoint->random, sizeof checkpoint->random,
                                checkpoint->superblock.generation);
}

static void lay_out_health(struct health *health, struct space *space)
{
    struct extents twins = {0};

    health_add_twins(health, &twins);
    EXTENTS_ALL (run, &twins)
        space_mark(space, SPACE_USED, run.start, run.count, true);
    extents_clear(&twins);
    for (uint32_t segment = 0; segment < space->segments; segment++)
        if (space_taken(space, segment) == 0)
            hashes_drop(&health->hashes, segment * space->segment_sectors, space->segment_sectors);
}

void checkpoint_lay_out(struct checkpoint *checkpoint)
{
    EXTENTS_ALL (bad, &checkpoint->payload.bad)
        space_fix(checkpoint->allocator->space, bad.start, bad.count);
    EXTENTS_ALL (run, &checkpoint->frames.area)
        space_mark(checkpoint->allocator->space, SPACE_USED, (uint32_t)run.value, run.count, true);
    lay_out_health(health_of(checkpoint), checkpoint->allocator->space);
}

void checkpoint_add_hidden(const struct checkpoint *checkpoint, struct extents *sectors)
{
    EXTENTS_ALL (run, &checkpoint->frames.area)
        extents_add(sectors, (uint32_t)run.value, run.count);
    extents_add(sectors, checkpoint->annex.start, checkpoint->annex.count);
    extents_merge(sectors, &checkpoint->payload.bad);
}

static uint64_t count_publishes(const struct checkpoint *checkpoint)
{
    return store_level(checkpoint->payload.store).counters.publishes;
}

uint32_t checkpoint_wanted_annex(const struct checkpoint *checkpoint)
{
    uint64_t publishes = count_publishes(checkpoint) - checkpoint->snapshot_publishes;

    if (checkpoint->annex.count > 0 || !checkpoint->has_moved ||
        publishes < PUBLISHES_BEFORE_ANNEX || !annex_pays(&checkpoint->frames, publishes))
        return 0;
    return annex_least_sectors(checkpoint->snapshot_sectors);
}

void checkpoint_take_annex(struct checkpoint *checkpoint, struct extent annex)
{
    checkpoint->annex = annex;
    checkpoint->needs_snapshot = true;
}

void checkpoint_leave_annex(struct checkpoint *checkpoint)
{
    struct extents unused = {0};

    extents_add(&unused, checkpoint->annex.start, checkpoint->annex.count);
    EXTENTS_ALL (run, &checkpoint->frames.area)
        extents_remove(&unused, (uint32_t)run.value, run.count);
    extents_merge(&checkpoint->releasing, &unused);
    extents_clear(&unused);
    checkpoint->annex = (struct extent){0};
}

static void trim_health(struct checkpoint *checkpoint)
{
    struct extents used = {0};

    store_add_used(checkpoint->payload.store, &used);
    health_trim(health_of(checkpoint), &used, checkpoint->superblock.has_reused);
    extents_clear(&used);
}

int checkpoint_load(struct checkpoint *checkpoint)
{
    struct frames *frames = &checkpoint->frames;
    struct encoder payload = {0};
    bool found = true;
    int error = 0;

    health_lay_out(health_of(checkpoint), layout_health_shape(&checkpoint->superblock.layout));
    checkpoint->inherited = checkpoint->superblock;
    checkpoint->inherited.journal.area = (struct extents){0};
    extents_merge(&checkpoint->inherited.journal.area, &checkpoint->superblock.journal.area);
    *frames = checkpoint->superblock.journal;
    frames->area = (struct extents){0};
    extents_merge(&frames->area, &checkpoint->superblock.journal.area);
    while (found && !error) {
        error = frames_read(frames, checkpoint->card, &payload, &found);
        if (found && !payload_decode(&checkpoint->payload,
                                     (struct decoder){payload.items, payload.count, false},
                                     checkpoint->superblock.version))
            error = -EBADMSG;
    }
    ARRAY_FREE(&payload);
    if (!error &&
        (frames->next_sector == 0 || frames->next_number < checkpoint->superblock.frames_end ||
         !store_map_is_within(checkpoint->payload.store, checkpoint->superblock.layout.data_start,
                              checkpoint->superblock.layout.end)))
        error = -EBADMSG;
    if (!error)
        trim_health(checkpoint);
    return error;
}

static bool is_formatting(const struct superblock *superblock)
{
    return superblock->state == SUPERBLOCK_FORMING && !superblock->is_all_files;
}

/* One copy is enough, if the other's place is bad. */
static int write_superblocks(struct checkpoint *checkpoint)
{
    struct superblock *superblock = &checkpoint->superblock;
    size_t page_bytes = sector_bytes(superblock->layout.page_sectors);
    uint8_t *page = memory_zeroed(1, page_bytes);
    bool is_single = superblock->state == SUPERBLOCK_FORMING && checkpoint->second_is_in_use;
    size_t first = is_single ? 0 : checkpoint->weaker_superblock;
    unsigned written = 0;
    int error = 0;

    superblock->generation++;
    superblock_encode(superblock, page);
    for (size_t i = 0; i < (is_single ? 1U : 2U) && !error; i++) {
        size_t copy = i ^ first;
        if (!superblock->layout.superblocks[copy])
            continue;
        error = checkpoint->card->ops->write(checkpoint->card, page, page_bytes,
                                             sector_offset(superblock->layout.superblocks[copy]));
        bool is_bad = faults_call_for_retry(&health_of(checkpoint)->faults, error, 0);
        /* Before the other copy is put at risk, and before anything that only this one tells of. */
        if (!error)
            error = checkpoint->card->ops->flush(checkpoint->card, "superblock");
        written += !error;
        if (error && (i == 0 || written > 0))
            checkpoint->weaker_superblock = (uint32_t)copy;
        error = is_bad ? 0 : error;
    }
    free(page);
    error = error || written > 0 ? error : -EIO;
    checkpoint->needs_superblock = error != 0;
    return error;
}

/* Until the start has moved the journal, the superblock in memory is ahead of the card. */
static int write_inherited(struct checkpoint *checkpoint, bool has_reused)
{
    struct superblock planned = checkpoint->superblock;

    checkpoint->superblock = checkpoint->inherited;
    checkpoint->superblock.generation = planned.generation;
    checkpoint->superblock.has_reused = has_reused;
    int error = write_superblocks(checkpoint);
    planned.generation = checkpoint->superblock.generation;
    checkpoint->superblock = planned;
    checkpoint->needs_superblock = false;
    return error;
}

int checkpoint_repeat_superblock(struct checkpoint *checkpoint)
{
    return write_inherited(checkpoint, checkpoint->inherited.has_reused);
}

static int declare_inherited_reuse(struct checkpoint *checkpoint)
{
    if (checkpoint->inherited.has_reused || checkpoint->inherited.journal.area.count == 0)
        return 0;
    int error = write_inherited(checkpoint, true);
    checkpoint->inherited.has_reused = !error;
    return error;
}

static int declare_reuse(void *context)
{
    struct checkpoint *checkpoint = context;
    bool is_declared = checkpoint->superblock.has_reused && !checkpoint->needs_superblock;

    checkpoint->has_reused = checkpoint->superblock.has_reused = true;
    if (!checkpoint->has_moved)
        return declare_inherited_reuse(checkpoint);
    return is_declared ? 0 : write_superblocks(checkpoint);
}

int checkpoint_set_state(struct checkpoint *checkpoint, enum superblock_state state)
{
    checkpoint->superblock.state = state;
    /* A frame that failed has used up its number, but may not be there. */
    if (!checkpoint->needs_snapshot)
        checkpoint->superblock.frames_end = checkpoint->frames.next_number;
    if (state == SUPERBLOCK_CLEAN && health_of(checkpoint)->hashes.unsaved.count == 0)
        checkpoint->superblock.has_reused = false;
    return write_superblocks(checkpoint);
}

int checkpoint_change_layout(struct checkpoint *checkpoint, const struct layout *layout)
{
    /* The first may go where the second was, so the second goes first. */
    if (layout->superblocks[0] != checkpoint->superblock.layout.superblocks[0])
        checkpoint->weaker_superblock = 1;
    checkpoint->superblock.layout = *layout;
    return checkpoint_set_state(checkpoint, checkpoint->superblock.state);
}

int checkpoint_declare_content(struct checkpoint *checkpoint, const struct fs_geometry *all_files)
{
    struct superblock *superblock = &checkpoint->superblock;
    const struct fs_geometry *known = &superblock->volume;

    if (all_files ? superblock->is_all_files && known->kind == all_files->kind &&
                        known->serial == all_files->serial &&
                        known->data_start == all_files->data_start &&
                        known->cluster_end == all_files->cluster_end
                  : !superblock->is_all_files)
        return 0;
    superblock->is_all_files = all_files;
    if (all_files)
        superblock->volume = *all_files;
    return checkpoint_set_state(checkpoint, superblock->state);
}

/*
 * A card with one sequential log block gives it to whoever writes a unit's first page. Taken from a
 * recording, it costs more than the copy that a unit begun at its second page does. So this takes
 * that page out of the area, and returns it. It stays reserved, or it could pin the unit.
 */
static struct extent skip_first_page(const struct allocator *allocator, uint32_t frame_sectors,
                                     struct extents *area)
{
    uint32_t page = allocator->page_sectors;
    uint64_t start;

    if (!extents_get(area, 0, &start) || start % allocator->unit_sectors != 0 ||
        area->keys < 2 * frame_sectors + page || !allocate_has_units(allocator, 1))
        return (struct extent){0};
    struct extents whole = extents_take(area);
    EXTENTS_EACH (run, &whole, page, EXTENTS_END)
        extents_set(area, run.start - page, run.count, run.value);
    extents_clear(&whole);
    return (struct extent){(uint32_t)start, page, 0};
}

static bool is_in_annex(const struct checkpoint *checkpoint, uint64_t card_sector)
{
    return card_sector >= checkpoint->annex.start && card_sector < extent_end(checkpoint->annex);
}

static void release_area(struct checkpoint *checkpoint, struct extents *area)
{
    EXTENTS_ALL (run, area)
        if (!is_in_annex(checkpoint, run.value))
            space_mark(checkpoint->allocator->space, SPACE_USED, (uint32_t)run.value, run.count,
                       false);
    extents_clear(area);
}

static bool belongs_in_annex(const struct checkpoint *checkpoint, uint32_t frame_sectors)
{
    struct extent annex = checkpoint->annex;

    return annex.count >= annex_least_sectors(frame_sectors) &&
           !space_is_retired(checkpoint->allocator->space, annex.start, annex.count) &&
           annex_pays(&checkpoint->frames,
                      count_publishes(checkpoint) - checkpoint->snapshot_publishes);
}

/*
 * Room for a snapshot, and as much again for the frames that follow it. An image counts as the
 * largest that there can be, so that the allocator keeps room for that too.
 */
static int allocate_area(struct checkpoint *checkpoint, uint32_t frame_sectors,
                         uint32_t image_sectors, struct extents *area)
{
    uint32_t segment = checkpoint->allocator->space->segment_sectors;
    uint32_t want = round_up32(2 * (frame_sectors - image_sectors) +
                                   checkpoint->payload.store->card_flush.most_sectors,
                               segment);
    struct extent run;

    want = max32(want, round_up32(frame_sectors, segment));
    if (belongs_in_annex(checkpoint, frame_sectors)) {
        run = annex_free_half(checkpoint->annex, &checkpoint->frames);
        extents_set(area, 0, run.count, run.start);
        checkpoint->allocator->journal_segments = want / segment;
        return 0;
    }
    while (area->keys < want && area->count < FRAMES_MAX_RUNS &&
           allocate_run(checkpoint->allocator,
                        (struct allocation){OWNER_SYSTEM, want - area->keys,
                                            round_up32(frame_sectors / FRAMES_MAX_RUNS + 1,
                                                       checkpoint->allocator->page_sectors),
                                            .from_reserve = true},
                        &run))
        extents_set(area, area->keys, run.count, run.start);
    checkpoint->allocator->journal_segments = want / segment;
    if (area->keys >= frame_sectors)
        return 0;
    release_area(checkpoint, area);
    return report_error(checkpoint->report, -ENOSPC, "%s: no room for the journal",
                        checkpoint->card->name);
}

static int append(struct checkpoint *checkpoint, struct frames *frames,
                  const struct encoder *payload)
{
    int error = frames_append(frames, checkpoint->card, payload);

    /* Before the superblock that leads here, the pages it intends, and reuse of what it frees. */
    return error ? error : checkpoint->card->ops->flush(checkpoint->card, "frame");
}

static int move_journal(struct checkpoint *checkpoint, const struct encoder *snapshot,
                        size_t image_bytes)
{
    struct superblock *superblock = &checkpoint->superblock;
    struct frames first = {.salt = checkpoint_random(checkpoint),
                           .next_number = checkpoint->frames.next_number,
                           .page_sectors = superblock->layout.page_sectors};
    uint32_t frame_sectors = frames_sectors(first.page_sectors, snapshot->count);
    int error = allocate_area(checkpoint, frame_sectors, (uint32_t)(image_bytes / SECTOR_BYTES),
                              &first.area);
    struct extent skipped = skip_first_page(checkpoint->allocator, frame_sectors, &first.area);
    struct frames frames = first;

    /* A blank card's first write must make it ours, or a cut would leave it neither. */
    if (!error && is_formatting(superblock) && superblock->journal.area.count == 0) {
        extents_merge(&superblock->journal.area, &first.area);
        error = write_superblocks(checkpoint);
    }
    if (!error)
        error = append(checkpoint, &frames, snapshot);
    if (error) {
        release_area(checkpoint, &first.area);
        space_mark(checkpoint->allocator->space, SPACE_USED, skipped.start, skipped.count, false);
        return error;
    }
    extents_add(&checkpoint->releasing, checkpoint->skipped.start, checkpoint->skipped.count);
    checkpoint->skipped = skipped;
    EXTENTS_ALL (run, &checkpoint->frames.area)
        if (!is_in_annex(checkpoint, run.value))
            extents_add(&checkpoint->releasing, (uint32_t)run.value, run.count);
    checkpoint->snapshot_sectors = frame_sectors;
    checkpoint->snapshot_publishes = count_publishes(checkpoint);
    extents_clear(&checkpoint->frames.area);
    extents_clear(&superblock->journal.area);
    checkpoint->frames = frames;
    first.area = (struct extents){0};
    extents_merge(&first.area, &frames.area);
    superblock->version = FTL_FORMAT_VERSION;
    superblock->journal = first;
    superblock->has_reused = checkpoint->has_reused;
    checkpoint->has_moved = true;
    superblock->frames_end = frames.next_number;
    checkpoint->needs_superblock = true;
    return 0;
}

/* A twin is needed for as long as any of its original is. */
static void drop_needless_twins(struct checkpoint *checkpoint, struct extent freed)
{
    struct twins *twins = &health_of(checkpoint)->twins;
    uint32_t size = checkpoint->superblock.layout.page_sectors;
    uint32_t first = freed.start / size;
    uint32_t end = (uint32_t)divide_up(extent_end(freed), size);

    first += space_is_used(checkpoint->allocator->space, first * size, size);
    end -= first < end && space_is_used(checkpoint->allocator->space, (end - 1) * size, size);
    twins_drop(twins, first, end - first);
}

static void release_freed_twins(struct checkpoint *checkpoint)
{
    struct extents freed = twins_take_freed(&health_of(checkpoint)->twins);
    uint32_t size = checkpoint->superblock.layout.page_sectors;

    EXTENTS_ALL (run, &freed)
        extents_add(&checkpoint->releasing, run.start * size, run.count * size);
    extents_clear(&freed);
}

static void release(struct checkpoint *checkpoint, struct capture capture)
{
    store_release(checkpoint->payload.store, capture, checkpoint->frames.next_number,
                  checkpoint->superblock.state == SUPERBLOCK_RUNNING);
    pages_note_saved(checkpoint->payload.pages);
    receipts_note_saved(checkpoint->payload.receipts);
    checkpoint->saved_head = capture.head;
    EXTENTS_ALL (run, &checkpoint->releasing)
        space_mark(checkpoint->allocator->space, SPACE_USED, run.start, run.count, false);
    EXTENTS_ALL (run, &checkpoint->releasing)
        drop_needless_twins(checkpoint, run);
    extents_clear(&checkpoint->releasing);
    checkpoint->saved_ms = store_now(checkpoint->payload.store);
}

static bool journal_is_retired(const struct checkpoint *checkpoint)
{
    EXTENTS_ALL (run, &checkpoint->frames.area)
        if (space_is_retired(checkpoint->allocator->space, (uint32_t)run.value, run.count))
            return true;
    return false;
}

static int commit_once(struct checkpoint *checkpoint, enum save_kind kind)
{
    struct frames *frames = &checkpoint->frames;
    struct encoder payload = {0};
    /* A superblock that failed may or may not lead to the new area; settle that first. */
    int error = checkpoint->needs_superblock ? write_superblocks(checkpoint) : 0;

    if (error)
        return error;
    space_retire(checkpoint->allocator->space);
    checkpoint->needs_snapshot |= journal_is_retired(checkpoint);
    checkpoint->has_reused = false;
    release_freed_twins(checkpoint);
    struct capture capture =
        payload_encode(&checkpoint->payload, &payload,
                       checkpoint->needs_snapshot ? SAVE_SNAPSHOT : kind, &checkpoint->releasing);
    if (!checkpoint->needs_snapshot && frames_sectors(frames->page_sectors, payload.count) >
                                           frames->area.keys - frames->next_sector) {
        checkpoint->needs_snapshot = true;
        capture =
            payload_encode(&checkpoint->payload, &payload, SAVE_SNAPSHOT, &checkpoint->releasing);
    }
    error = store_persist_captured(checkpoint->payload.store, capture,
                                   checkpoint->superblock.state == SUPERBLOCK_RUNNING);
    if (!error)
        error = checkpoint->needs_snapshot ? move_journal(checkpoint, &payload, capture.image_bytes)
                                           : append(checkpoint, frames, &payload);
    checkpoint->needs_snapshot = error != 0;
    ARRAY_FREE(&payload);
    if (!error && checkpoint->needs_superblock)
        error = write_superblocks(checkpoint);
    if (!error)
        release(checkpoint, capture);
    return error;
}

/* The last resort of a journal with no room. The last frame's hashes will disown these twins. */
static bool seize_twins(struct checkpoint *checkpoint)
{
    struct twins *twins = &health_of(checkpoint)->twins;
    uint32_t size = checkpoint->superblock.layout.page_sectors;

    twins_drop(twins, 0, checkpoint->superblock.layout.end / size);
    struct extents freed = twins_take_freed(twins);
    bool found = freed.count > 0;
    EXTENTS_ALL (run, &freed)
        space_mark(checkpoint->allocator->space, SPACE_USED, run.start * size, run.count * size,
                   false);
    extents_clear(&freed);
    return found;
}

/* A frame that cannot be written retires its segment, and a snapshot goes somewhere else. */
static int commit(struct checkpoint *checkpoint, enum save_kind kind)
{
    bool is_done = false;
    int error = 0;

    for (unsigned tries = 0; !is_done; tries++) {
        /* Only the success of a retry shows the place to be bad, so one more frame must say so. */
        bool is_retry = error != 0;
        error = commit_once(checkpoint, kind);
        if (error == -ENOSPC && seize_twins(checkpoint))
            error = commit_once(checkpoint, kind);
        is_done = error ? !faults_call_for_retry(&health_of(checkpoint)->faults, error, tries)
                        : !is_retry;
    }
    return error;
}

int checkpoint_commit(struct checkpoint *checkpoint)
{
    return commit(checkpoint, SAVE_CHANGES);
}

int checkpoint_commit_quickly(struct checkpoint *checkpoint)
{
    if (!checkpoint->needs_snapshot)
        frames_prepare(&checkpoint->frames, checkpoint->card);
    return commit(checkpoint, SAVE_QUICKLY);
}
