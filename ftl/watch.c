/* Tells the tree what clients wrote, finds the volume's FAT32, and gives up when there is none. */
#include "fat/disk.h"
#include "fat/history.h"
#include "ftl/engine.h"

#define RETRY_MS 1000U

/* While there is no tree, any write may be the one that completes a filesystem. */
static bool may_change_table(const struct ftl *ftl, const struct log_record *record)
{
    uint32_t start = record->volume_sector;

    if (!ftl->tree)
        return true;
    return start < FAT_TABLE_SECTORS || (start <= ftl->tree->geometry.start &&
                                         ftl->tree->geometry.start < start + record->count);
}

static void note_hole(struct ftl *ftl, const struct log_record *record)
{
    uint32_t end = record->volume_sector + record->count;
    struct fat_span span;

    for (uint32_t sector = record->volume_sector; sector < end; sector += span.count) {
        span = fat_tree_span(ftl->tree, sector, end);
        if (!span.node || span.node->directory)
            continue;
        if (ftl->holes.count == 0)
            ftl->holes_ms = store_now(&ftl->store);
        extents_add(&ftl->holes, sector, span.count);
    }
}

static struct fat_tree *listener_of(const struct ftl *ftl)
{
    return ftl->tree ? ftl->tree : ftl->former;
}

void watch_save_history(struct ftl *ftl)
{
    if (!listener_of(ftl))
        return;
    ftl->journal.history.count = 0;
    fat_history_save(listener_of(ftl), &ftl->journal.history);
    listener_of(ftl)->history.needs_saving = false;
}

void watch_note(struct ftl *ftl, uint64_t up_to)
{
    struct fat_tree *listener = listener_of(ftl);
    struct log_record record;

    while (ftl->seen.position < up_to && log_next(&ftl->store.log, &ftl->seen, false, &record)) {
        if (record.interval == LOG_CARRIED)
            continue;
        ftl->table_touched |= may_change_table(ftl, &record);
        /* A history that missed a write could take its sectors for dead. */
        ftl->journal.history.count = 0;
        if (listener)
            fat_tree_note(listener, record.volume_sector, record.count, record.kind == LOG_ZERO);
        if (ftl->tree && record.kind == LOG_ZERO)
            note_hole(ftl, &record);
    }
}

/* Whether the view has anything that came from a tree. */
static bool view_has_files(const struct view *view)
{
    return view->files.count > FAT_ROOT_ID + 1 || view->has_label;
}

static void reset_view(struct ftl *ftl, const struct fat_geometry *geometry)
{
    for (size_t i = LANE_FIRST_FILE; i < LANE_COUNT; i++)
        ftl->lanes.items[i].file = 0;
    extents_clear(&ftl->holes);
    view_reset(&ftl->view, geometry);
}

static void drop_tree(struct ftl *ftl, const char *reason)
{
    struct fat_geometry geometry = ftl->view.geometry;

    fat_tree_close(ftl->tree);
    ftl->tree = NULL;
    ftl->opaque_reason = reason;
    if (view_has_files(&ftl->view))
        reset_view(ftl, &geometry);
}

/* Forgets the tree but not its history, to read it afresh at the next follow. */
void watch_restart(struct ftl *ftl)
{
    ftl->former = listener_of(ftl);
    ftl->tree = NULL;
    drop_tree(ftl, ftl->opaque_reason);
    ftl->table_touched = true;
    ftl->retry_ms = 0;
}

/* The new tree hears of the writes since `from`, like one that was open all along. */
static int open_tree(struct ftl *ftl, const struct fat_geometry *geometry, struct log_cursor from,
                     uint64_t now)
{
    struct fat_source source = retrace_source(ftl);
    struct encoder *history = &ftl->journal.history;
    struct fat_geometry view;

    if (!layout_view(&ftl->superblock.layout, geometry->cluster_sectors, &view)) {
        drop_tree(ftl, "the card cannot show clusters of its size");
        return 0;
    }
    drop_tree(ftl, ftl->opaque_reason);
    int error = fat_tree_open(&ftl->tree, &source, geometry);
    if (error || ftl->tree->trouble)
        return error;
    fat_history_load(ftl->tree, (struct decoder){history->items, history->count, false},
                     (uint32_t)(now / 1000));
    ftl->tree_is_new = true;
    uint64_t head = ftl->seen.position;
    ftl->seen = from;
    watch_note(ftl, head);
    return 0;
}

static int check_table(struct ftl *ftl, struct log_cursor from, uint64_t now, bool is_last)
{
    struct fat_source source = store_source(&ftl->store);
    struct fat_disk disk;
    int error = fat_disk_read(&source, &disk);

    if (error)
        return error;
    if (ftl->former)
        watch_save_history(ftl);
    fat_tree_close(ftl->former);
    ftl->former = NULL;
    ftl->has_other_partitions = disk.start_count > 1;
    if (!disk.has_fat32) {
        drop_tree(ftl, "it holds no FAT32");
        ftl->retry_ms = 0;
    } else if (!ftl->tree && !is_last && ftl->retry_ms != VIEW_NEVER && now < ftl->retry_ms) {
        return 0;
    } else if (!ftl->tree ||
               memcmp(&disk.geometry, &ftl->tree->geometry, sizeof disk.geometry) != 0) {
        error = open_tree(ftl, &disk.geometry, from, now);
    }
    ftl->table_touched = error != 0;
    if (!error)
        ARRAY_FREE(&ftl->journal.history);
    return error;
}

/* A write that the tree has not been told of yet is still staged, and keeps its sectors. */
static void reclaim(struct ftl *ftl, uint64_t now)
{
    struct store *store = &ftl->store;
    struct extents dead = {0};

    fat_history_reclaim(ftl->tree, (uint32_t)(now / 1000), &dead);
    store_lock(store);
    EXTENTS_ALL (run, &dead)
        EXTENTS_EACH (staged, &store->stage, run.start, extent_end(run))
            if (stage_position(staged.value) >= ftl->seen.position)
                extents_remove(&dead, staged.start, staged.count);
    EXTENTS_ALL (run, &dead)
        store_unmap(store, run.start, run.count);
    store_unlock(store);
    extents_clear(&dead);
}

int watch_follow(struct ftl *ftl, bool is_last)
{
    uint64_t now = store_now(&ftl->store);

    store_lock(&ftl->store);
    uint64_t head = ftl->store.log.head.position;
    store_unlock(&ftl->store);
    int error = retrace(ftl, head, (uint32_t)(now / 1000));
    struct log_cursor from = ftl->seen;
    watch_note(ftl, head);
    if (!error && ftl->table_touched)
        error = check_table(ftl, from, now, is_last);
    if (error || !ftl->tree)
        return error;
    error = ftl->tree->trouble ? 0 : fat_tree_follow(ftl->tree, (uint32_t)(now / 1000));
    if (ftl->tree->trouble) {
        drop_tree(ftl, ftl->tree->trouble);
        ftl->retry_ms = now + RETRY_MS + 10 * (store_now(&ftl->store) - now);
    } else if (!error) {
        ftl->opaque_reason = NULL;
        if (ftl->may_reclaim)
            reclaim(ftl, now);
    }
    return error;
}
