#include "tests/crash/history.h"

#include "tests/crash/verdict.h"

static uint8_t *read_all(const struct disk *disk)
{
    uint8_t *bytes = memory_resize(NULL, disk->size_bytes, 1);

    require(disk->read(disk->context, bytes, disk->size_bytes, 0), "reading the volume");
    return bytes;
}

void history_begin(struct history *history, const struct disk *disk)
{
    history_free(history);
    history->sectors = (uint32_t)(disk->size_bytes / SECTOR_BYTES);
    history->bytes = read_all(disk);
    history->dead = memory_zeroed(history->sectors, sizeof(bool));
}

void history_free(struct history *history)
{
    history_settle(history, UINT64_MAX);
    ARRAY_FREE(&history->undoable);
    free(history->bytes);
    free(history->dead);
    *history = (struct history){0};
}

void history_follow_fat(struct history *history, const struct audit *audit)
{
    const struct fat32_layout *layout = &audit->layout;

    history->follows_fat = true;
    history->layout = *layout;
    for (uint64_t at = layout->data; at < layout_cluster(layout, layout->cluster_end);
         at += SECTOR_BYTES)
        history->dead[at / SECTOR_BYTES] = true;
    ARRAY_EACH (file, &audit->files) {
        uint64_t end = file->is_directory
                           ? (uint64_t)runs_length(&file->clusters) * layout->cluster_bytes
                           : file->size_bytes;
        for (uint64_t at = 0; at < end; at += SECTOR_BYTES)
            history->dead[runs_locate(&file->clusters, layout, at, NULL) / SECTOR_BYTES] = false;
    }
}

/* Records what a sector is before `request` changes it, or whether it is dead. */
static void remember(struct history *history, struct request *request, uint32_t sector, bool dead)
{
    struct former_sector former = {.sector = sector, .was_dead = history->dead[sector]};

    memcpy(former.bytes, history->bytes + sector_offset(sector), SECTOR_BYTES);
    ARRAY_PUSH(&request->former, former);
    history->dead[sector] = dead;
}

/* Kills the sectors of the clusters that `request` has freed. */
static void bury(struct history *history, struct request *request)
{
    const struct fat32_layout *layout = &history->layout;
    uint64_t usage = layout_usage(layout);
    uint32_t in_sector = layout->is_exfat ? 8 * SECTOR_BYTES : SECTOR_BYTES / 4;
    uint32_t first = layout->is_exfat ? 2 : 0;

    for (size_t i = 0, written = request->former.count; i < written; i++) {
        uint64_t start = sector_offset(request->former.items[i].sector);
        for (uint32_t at = first; start >= usage && at < first + in_sector; at++) {
            uint64_t cluster = (start - usage) / SECTOR_BYTES * in_sector + at;
            if (cluster >= layout->cluster_end)
                break;
            if (cluster < 2 || !layout_is_used(layout, request->former.items[i].bytes, at) ||
                layout_is_used(layout, history->bytes + start, at))
                continue;
            for (uint32_t done = 0; done < layout->cluster_bytes; done += SECTOR_BYTES)
                remember(
                    history, request,
                    (uint32_t)((layout_cluster(layout, (uint32_t)cluster) + done) / SECTOR_BYTES),
                    true);
        }
    }
}

void history_write(struct history *history, const void *data, size_t length_bytes, uint64_t offset,
                   uint64_t time_ms)
{
    struct request request = {.time_ms = time_ms};

    for (uint32_t sector = (uint32_t)(offset / SECTOR_BYTES);
         sector_offset(sector) < offset + length_bytes; sector++)
        remember(history, &request, sector, false);
    if (data)
        memcpy(history->bytes + offset, data, length_bytes);
    else
        memset(history->bytes + offset, 0, length_bytes);
    if (history->follows_fat)
        bury(history, &request);
    ARRAY_PUSH(&history->undoable, request);
    history->in_flight = true;
}

void history_acknowledge(struct history *history)
{
    history->in_flight = false;
}

void history_settle(struct history *history, uint64_t time_ms)
{
    struct request *requests = history->undoable.items;
    size_t settled = 0;

    for (; settled < history->undoable.count && requests[settled].time_ms <= time_ms; settled++)
        ARRAY_FREE(&requests[settled].former);
    history->undoable.count -= settled;
    if (settled)
        memmove(requests, requests + settled, history->undoable.count * sizeof *requests);
}

/* A volume, and where it differs from the instant that the search has gone back to. */
struct comparison {
    uint8_t *found;
    bool *differs;
    uint32_t differences;
};

static bool matches(const struct comparison *comparison, uint32_t sector, const uint8_t *expected,
                    bool is_dead)
{
    const uint8_t *found = comparison->found + sector_offset(sector);

    return memcmp(found, expected, SECTOR_BYTES) == 0 ||
           (is_dead && bytes_zero(found, SECTOR_BYTES));
}

static void mark(struct comparison *comparison, uint32_t sector, bool differs)
{
    comparison->differences += differs - comparison->differs[sector];
    comparison->differs[sector] = differs;
}

/* Goes back over a request. True if the volume is as it was with part of that request, or none. */
static bool undo(struct comparison *comparison, const struct request *request)
{
    uint32_t unexplained = comparison->differences;

    ARRAY_EACH (former, &request->former) {
        bool is_former = matches(comparison, former->sector, former->bytes, former->was_dead);
        unexplained -= is_former && comparison->differs[former->sector];
        mark(comparison, former->sector, !is_former);
    }
    return unexplained == 0;
}

static uint32_t first_difference(const struct comparison *comparison)
{
    uint32_t sector = 0;

    while (!comparison->differs[sector])
        sector++;
    return sector;
}

void history_judge(const struct history *history, const struct disk *volume, bool may_undo)
{
    size_t undoable = may_undo ? history->undoable.count : history->in_flight;

    if (volume->size_bytes != sector_offset(history->sectors))
        fail("promise 1: the volume changed its size to %" PRIu64, volume->size_bytes);

    struct comparison comparison = {read_all(volume), memory_zeroed(history->sectors, sizeof(bool)),
                                    0};
    for (uint32_t sector = 0; sector < history->sectors; sector++)
        if (!matches(&comparison, sector, history->bytes + sector_offset(sector),
                     history->dead[sector]))
            mark(&comparison, sector, true);

    uint32_t differences = comparison.differences;
    uint32_t first = differences ? first_difference(&comparison) : 0;
    bool is_instant = differences == 0;
    for (size_t i = 1; i <= undoable && !is_instant; i++)
        is_instant = undo(&comparison, &history->undoable.items[history->undoable.count - i]);
    if (!is_instant)
        fail("promise %d: %u sectors are not as last written, the first being %u%s, and undoing "
             "up to %zu requests does not explain it",
             may_undo ? 3 : 2, differences, first,
             bytes_zero(comparison.found + sector_offset(first), SECTOR_BYTES) ? " (zeros)" : "",
             undoable);
    free(comparison.found);
    free(comparison.differs);
}
