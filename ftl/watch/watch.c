#include "ftl/watch/watch.h"

#include "fs/disk.h"
#include "ftl/store/move.h"

#define RETRY_MS 1000U
#define BLANK_SECTORS 64U

/* In one round, so that the tree cannot fall ever further behind a client that only fsyncs. */
#define MAX_FOLLOWS 1024U

void watch_init(struct watch *watch, struct store *store, struct watch_listener listener)
{
    *watch = (struct watch){
        .store = store, .listener = listener, .versions.store = store, .table_touched = true};
}

void watch_free(struct watch *watch)
{
    fs_tree_close(watch->tree);
    fs_tree_close(watch->former);
    versions_clear(&watch->versions);
    extents_clear(&watch->versions.lost);
    extents_clear(&watch->consulted);
    ARRAY_FREE(&watch->history);
}

void watch_begin(struct watch *watch)
{
    watch->seen = watch->store->log.head;
}

/* Once there is a boot sector, any write may be the one that completes a filesystem. */
static bool may_change_table(const struct watch *watch, const struct log_record *record)
{
    uint32_t start = record->volume_sector;

    if (!watch->tree)
        return watch->consulted.count == 0 ||
               extents_overlap(&watch->consulted, start, record->count);
    return start < FS_TABLE_SECTORS || (start <= watch->tree->geometry.start &&
                                        watch->tree->geometry.start < start + record->count);
}

static void note_hole(struct watch *watch, const struct log_record *record)
{
    uint32_t end = record->volume_sector + record->count;
    struct fs_span span;

    for (uint32_t sector = record->volume_sector; sector < end; sector += span.count) {
        span = fs_tree_span(watch->tree, sector, end);
        if (fs_is_file(span.node))
            watch->listener.file_is_zeroed(watch->listener.context, sector, span.count);
    }
}

static struct fs_tree *noted_tree(const struct watch *watch)
{
    return watch->tree ? watch->tree : watch->former;
}

static void save_history(struct watch *watch)
{
    if (!noted_tree(watch) || watch->has_missed)
        return;
    watch->history.count = 0;
    versions_prune(&watch->versions);
    fs_history_save(noted_tree(watch), &watch->history);
    noted_tree(watch)->history.needs_saving = false;
}

static void note_records(struct watch *watch, uint64_t up_to)
{
    struct fs_tree *tree = noted_tree(watch);
    struct log_record record;

    while (!watch->has_missed && watch->seen.position < up_to &&
           log_next(&watch->store->log, &watch->seen, false, &record)) {
        if (record.interval == LOG_CARRIED)
            continue;
        watch->table_touched |= may_change_table(watch, &record);
        /* A history that missed a write could take its sectors for dead. */
        watch->history.count = 0;
        if (tree)
            fs_tree_note(tree, record.volume_sector, record.count, record.kind == LOG_ZERO);
        if (watch->tree)
            versions_note(&watch->versions, &record);
        if (watch->tree && record.kind == LOG_ZERO)
            note_hole(watch, &record);
    }
    if (watch->seen.position < up_to) {
        watch->has_missed = true;
        watch->history.count = 0;
    }
}

static void drop_tree(struct watch *watch, const char *reason)
{
    fs_tree_close(watch->tree);
    watch->tree = NULL;
    watch->is_ahead = false;
    versions_clear(&watch->versions);
    watch->opaque_reason = reason;
    watch->listener.tree_is_gone(watch->listener.context);
}

void watch_restart(struct watch *watch)
{
    watch->former = noted_tree(watch);
    watch->tree = NULL;
    drop_tree(watch, watch->opaque_reason);
    watch->table_touched = true;
    watch->retry_ms = 0;
}

/* After a record whose header has rotted, nothing that was learnt from the log can be trusted. */
static void start_over(struct watch *watch)
{
    log_note_loss(&watch->store->log, watch->seen.position);
    watch_restart(watch);
    fs_tree_close(watch->former);
    watch->former = NULL;
    watch->has_missed = false;
    store_lock(watch->store);
    watch_begin(watch);
    store_unlock(watch->store);
}

/* Zeros in place of a table or a directory would pass for deletions, and their files be discarded.
 */
static void judge_losses(struct watch *watch)
{
    EXTENTS_ALL (run, &watch->versions.lost)
        for (uint32_t sector = run.start; sector < extent_end(run); sector++)
            if (fs_tree_is_metadata(watch->tree, sector))
                watch->tree->trouble = "some of its FAT or of a directory cannot be read";
}

/* The new tree hears of the writes since `from`, like one that was open all along. */
static int open_tree(struct watch *watch, const struct fs_geometry *geometry,
                     struct log_cursor from, uint64_t now)
{
    struct sector_source source = versions_source(&watch->versions);
    struct encoder *history = &watch->history;

    if (!watch->listener.can_show(watch->listener.context, geometry)) {
        drop_tree(watch, "the card cannot show clusters of its size");
        return 0;
    }
    drop_tree(watch, watch->opaque_reason);
    int error = fs_open(&watch->tree, &source, geometry);
    if (error || watch->tree->trouble)
        return error;
    fs_history_load(watch->tree, (struct decoder){history->items, history->count, false},
                    (uint32_t)(now / 1000));
    uint64_t head = watch->seen.position;
    watch->seen = from;
    note_records(watch, head);
    if (from.position < head)
        fs_history_date_news(watch->tree);
    return 0;
}

static int consult(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct watch *watch = context;
    struct sector_source volume = store_lenient_source(watch->store);

    extents_add(&watch->consulted, sector, count);
    return source_read(&volume, buffer, sector, count);
}

static int read_table(struct watch *watch, struct fs_disk *disk)
{
    struct sector_source source = {
        .read = consult, .context = watch, .sectors = watch->store->sectors};

    extents_clear(&watch->consulted);
    int error = fs_disk_read(&source, 0, disk);
    if (error || disk->chosen.fit == FS_FIT_SOUND)
        extents_clear(&watch->consulted);
    return error;
}

/*
 * The card may lack only what the log can hold, so a fast writer does not wait for the clock: the
 * filesystem may just have been seen in the middle of a format.
 */
static bool retry_is_due(const struct watch *watch, uint64_t now)
{
    bool has_written_much =
        watch->seen.position >= watch->retry_position + watch->store->log.capacity_bytes / 8;

    return now + (has_written_much ? RETRY_MS : 0) >= watch->retry_ms;
}

static int check_table(struct watch *watch, struct log_cursor from, uint64_t now, bool is_eager)
{
    struct fs_disk disk;
    int error = read_table(watch, &disk);

    if (error)
        return error;
    if (watch->former)
        save_history(watch);
    fs_tree_close(watch->former);
    watch->former = NULL;
    watch->has_other_partitions = disk.table.count > 1 || disk.table.is_uncertain;
    if (disk.chosen.fit != FS_FIT_SOUND) {
        drop_tree(watch, "it holds no FAT32 or exFAT");
        watch->retry_ms = 0;
    } else if (!watch->tree && !is_eager && !retry_is_due(watch, now)) {
        return 0;
    } else if (!watch->tree || memcmp(&disk.chosen.geometry, &watch->tree->geometry,
                                      sizeof disk.chosen.geometry) != 0) {
        error = open_tree(watch, &disk.chosen.geometry, from, now);
    }
    watch->table_touched = error != 0;
    if (!error)
        ARRAY_FREE(&watch->history);
    return error;
}

/* A write that the tree has not been told of yet is still staged, and keeps its sectors. */
static void reclaim(struct watch *watch, uint64_t now)
{
    struct extents dead = {0};

    fs_history_reclaim(watch->tree, (uint32_t)(now / 1000), &dead);
    store_discard(watch->store, &dead, watch->seen.position);
    extents_clear(&dead);
}

/* The tree may have read an older version, so each sector is looked at again. */
static void add_if_zeros(struct store *store, struct extents *zeros, uint32_t sector,
                         uint32_t count)
{
    uint8_t bytes[BLANK_SECTORS * SECTOR_BYTES];

    if (store_read(store, bytes, sector, count) != 0)
        return;
    for (uint32_t i = 0; i < count; i++)
        if (bytes_zero(bytes + sector_bytes(i), SECTOR_BYTES))
            extents_add(zeros, sector + i, 1);
}

/*
 * Most of a directory's cluster is zeros, which a hole gives as well. The space that this saves is
 * what the card view needs for its copy, so even a full volume has room for all of them.
 */
static void discard_blanks(struct watch *watch)
{
    struct extents zeros = {0};
    bool is_hole;

    EXTENTS_ALL (blank, &watch->tree->blank)
        for (uint32_t at = blank.start, count; at < extent_end(blank); at += count) {
            count = min32(min32(extent_end(blank) - at, BLANK_SECTORS),
                          store_extent(watch->store, at, &is_hole));
            if (!is_hole)
                add_if_zeros(watch->store, &zeros, at, count);
        }
    extents_clear(&watch->tree->blank);
    store_discard(watch->store, &zeros, watch->seen.position);
    extents_clear(&zeros);
}

static int follow_as_seen(struct watch *watch, uint32_t now_seconds)
{
    versions_hide_later(&watch->versions, watch->seen.position);
    int error = fs_tree_follow(watch->tree, now_seconds);
    versions_show_later(&watch->versions, !error);
    judge_losses(watch);
    return error;
}

static bool has_metadata(const struct fs_tree *tree, const struct log_record *record)
{
    return fs_tree_is_metadata(tree, record->volume_sector) ||
           fs_tree_is_metadata(tree, record->volume_sector + record->count - 1);
}

static void expect_records(struct watch *watch, uint64_t up_to)
{
    struct log_cursor next = watch->seen;
    struct log_record record;

    while (next.position < up_to && log_next(&watch->store->log, &next, false, &record))
        if (record.interval != LOG_CARRIED)
            versions_expect(&watch->versions, &record);
}

/*
 * Takes the tree through versions of the metadata that have been replaced since. Without them it
 * would never see a file that lives for a moment, such as a database's journal, and would keep its
 * bytes for ever. Until it has read the links that were written, any sector may be a directory's.
 */
static int follow_each_version(struct watch *watch, uint64_t up_to, uint32_t now_seconds)
{
    struct log_cursor next = watch->seen;
    struct log_record record;
    bool is_behind = true;
    uint32_t follows = 0;
    int error = 0;

    while (watch->tree && !watch->tree->trouble && !watch->has_missed && !error &&
           follows < MAX_FOLLOWS && next.position < up_to &&
           log_next(&watch->store->log, &next, false, &record)) {
        bool is_news = record.interval != LOG_CARRIED;
        bool is_metadata = is_news && has_metadata(watch->tree, &record);
        if (is_news && (is_metadata || is_behind) &&
            fs_tree_has_news(watch->tree, record.volume_sector, record.count)) {
            if (follows == 0)
                expect_records(watch, up_to);
            error = follow_as_seen(watch, now_seconds);
            is_metadata = has_metadata(watch->tree, &record);
            is_behind = false;
            follows++;
        }
        is_behind |= is_metadata;
        note_records(watch, next.position);
    }
    return error;
}

static void give_up(struct watch *watch, uint64_t began_ms)
{
    drop_tree(watch, watch->tree->trouble);
    watch->retry_ms = began_ms + RETRY_MS + 10 * (store_now(watch->store) - began_ms);
    watch->retry_position = watch->seen.position;
}

int watch_follow(struct watch *watch, bool is_eager)
{
    uint64_t now = store_now(watch->store);
    uint64_t head = store_level(watch->store).head;

    versions_prune(&watch->versions);
    extents_clear(&watch->versions.lost);
    int error = follow_each_version(watch, head, (uint32_t)(now / 1000));
    struct log_cursor from = watch->seen;
    note_records(watch, head);
    if (watch->has_missed) {
        start_over(watch);
        from = watch->seen;
    }
    if (!error && watch->table_touched)
        error = check_table(watch, from, now, is_eager);
    if (error || !watch->tree)
        return error;
    error = watch->tree->trouble ? 0 : follow_as_seen(watch, (uint32_t)(now / 1000));
    if (watch->tree->trouble) {
        give_up(watch, now);
    } else if (!error) {
        watch->is_ahead = false;
        versions_clear(&watch->versions);
        watch->opaque_reason = NULL;
        if (watch->may_reclaim)
            reclaim(watch, now);
        if (watch->may_discard_zeros)
            discard_blanks(watch);
    }
    return error;
}

void watch_forget(struct watch *watch, bool has_no_history)
{
    fs_tree_close(watch->tree);
    watch->tree = NULL;
    versions_clear(&watch->versions);
    watch->table_touched = true;
    watch->retry_ms = 0;
    if (has_no_history)
        ARRAY_FREE(&watch->history);
}

bool watch_is_metadata(const struct watch *watch, uint32_t sector)
{
    return watch->tree ? fs_tree_is_metadata(watch->tree, sector) : sector == 0;
}

bool watch_needs_saving(const struct watch *watch)
{
    return watch->tree && watch->tree->history.needs_saving;
}

/* After this checkpoint, the records before `head` will not be replayed. A failed read costs only
 * what their order tells. */
static void run_ahead(struct watch *watch, uint64_t head)
{
    uint32_t now_seconds = (uint32_t)(store_now(watch->store) / 1000);

    if (!watch->tree || watch->seen.position >= head ||
        !watch->listener.may_run_ahead(watch->listener.context))
        return;
    watch->is_ahead = true;
    versions_prune(&watch->versions);
    int error = follow_each_version(watch, head, now_seconds);
    note_records(watch, head);
    if (!error && !watch->tree->trouble)
        (void)follow_as_seen(watch, now_seconds);
}

int watch_conclude(struct watch *watch)
{
    uint64_t now = store_now(watch->store);

    if (!watch->tree || !watch->is_ahead)
        return 0;
    versions_prune(&watch->versions);
    int error = watch->tree->trouble ? 0 : follow_as_seen(watch, (uint32_t)(now / 1000));
    watch->is_ahead = error != 0;
    if (watch->tree->trouble)
        give_up(watch, now);
    return error;
}

void watch_encode(struct watch *watch, struct encoder *encoder, uint64_t head)
{
    run_ahead(watch, head);
    note_records(watch, head);
    save_history(watch);
    versions_forget_deltas(&watch->versions);
    encode_blob(encoder, watch->history.items, watch->history.count);
}

void watch_copy_history(struct watch *watch, struct encoder *encoder, uint64_t head)
{
    struct fs_tree *tree = noted_tree(watch);
    bool needs_saving = tree && tree->history.needs_saving;

    watch_encode(watch, encoder, head);
    if (needs_saving)
        tree->history.needs_saving = true;
}

void watch_decode(struct watch *watch, struct decoder *decoder)
{
    struct decoder saved = decode_blob(decoder);

    for (watch->history.count = 0; watch->history.count < saved.left_bytes;)
        ARRAY_PUSH(&watch->history, saved.next[watch->history.count]);
}
