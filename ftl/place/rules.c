#include "ftl/place/rules.h"

#define IDLE_MS 5000U

/* From the end of one clip to the first data of the next. */
#define CLIP_GAP_MS 1000U

/* Each time that a closed file grows again, it may idle four times as long. */
#define MAX_PATIENCE_STEPS 4U

/* A client writes, and writes again, in pages of its own of this size. */
#define CLIENT_PAGE_SECTORS 8U

/* A row shorter than this, written over and over, would cost more to publish than to write. */
#define HOT_SPOT_PAGES 8U

/* Past this many extents in the map, scattered writes are placed in larger grains. */
#define CROWDED_MAP_EXTENTS (1U << 20)
#define CROWDED_GRAIN_SECTORS 128U

struct urgency rule_urgency(const struct store_level *level, bool is_pressed, bool is_last)
{
    const struct drain *drain = &level->drain;
    struct urgency urgency = {.close_files = is_last, .is_last = is_last};

    if (is_last) {
        urgency.horizon = UINT64_MAX;
    } else if (level->is_draining) {
        urgency.horizon = level->head;
    } else if (is_pressed || level->head - level->tail > level->capacity_bytes / 3 * 2) {
        urgency.horizon = level->head - min64(level->head, level->capacity_bytes / 3);
        urgency.grace_bytes = level->capacity_bytes / STAGE_SPAN_SHARE;
        urgency.may_carry = true;
    } else if (drain->is_allowed &&
               drain->bulk_sectors - drain->planned_bulk >= level->record_sectors) {
        urgency.horizon = level->head;
        urgency.is_early = true;
    }
    return urgency;
}

bool rule_drain_goes_on(const struct store_level *level, uint64_t horizon)
{
    return level->is_draining && horizon > 0 &&
           level->head - min64(horizon, level->head) >= sector_offset(level->record_sectors) &&
           level->head - level->tail < level->capacity_bytes / 2;
}

bool rule_is_idle(const struct file *file, uint64_t now_ms)
{
    return now_ms >=
           file->written_ms + ((uint64_t)IDLE_MS << 2 * min32(file->closings, MAX_PATIENCE_STEPS));
}

bool rule_is_being_written(const struct file *file, uint64_t now_ms)
{
    return now_ms < file->written_ms + IDLE_MS;
}

bool rule_may_await_successor(const struct file *file, uint64_t now_ms)
{
    return now_ms < file->written_ms + DUE_MS + CLIP_GAP_MS;
}

bool rule_may_lack(const struct file *file, uint32_t sector, uint64_t now_ms)
{
    return file->assumed_ms && now_ms < file->assumed_ms + FILE_DATA_LAG_MS &&
           sector >= file->assumed_sector;
}

bool rule_awaits_data(const struct file *file, uint32_t unwritten, const struct layout *layout,
                      uint64_t now_ms)
{
    return unwritten > 2 * layout->page_sectors && now_ms < file->written_ms + LAZY_MS;
}

/* Filled later, the end would cost a turn, a publish and a fragment. */
bool rule_is_nearly_full(uint32_t written, uint32_t size)
{
    return written >= size - size / 8;
}

/*
 * It goes on from the last, or else it is most of what is staged and no small spot that recurs.
 * What recurs from a file's first page is no such spot: it can be a short clip of a pool.
 */
bool rule_is_rewrite(const struct file *file, uint32_t start, uint32_t end, uint32_t staged,
                     uint32_t page_sectors)
{
    uint32_t count = end - start;

    if ((file->has_rewrite || file->rewritten_end > 0) && start <= file->rewritten_end &&
        file->rewritten_end < end)
        return true;
    bool recurs = start >= page_sectors && end == file->rewritten_end;
    return count > staged / 2 && count >= page_sectors * (recurs ? HOT_SPOT_PAGES : 1);
}

bool rule_may_put_off(uint64_t sectors, uint64_t capacity_bytes)
{
    return sectors < capacity_bytes / 3 / SECTOR_BYTES;
}

bool rule_is_small(uint64_t size_bytes, uint32_t unit_sectors)
{
    return size_bytes < sector_offset(unit_sectors) / 4;
}

bool rule_is_full_grown(uint64_t size_bytes, uint64_t usual_bytes)
{
    return usual_bytes && size_bytes >= usual_bytes - usual_bytes / 32;
}

bool rule_came_whole(uint64_t size_bytes, uint64_t usual_bytes)
{
    return usual_bytes && size_bytes >= usual_bytes / 4 * 3;
}

uint64_t rule_goal_bytes(uint64_t settled_bytes, uint64_t usual_bytes, uint32_t segment_sectors)
{
    uint64_t goal = usual_bytes + usual_bytes / 64;

    return goal > settled_bytes
               ? goal
               : max64(2 * settled_bytes, settled_bytes + sector_offset(segment_sectors) / 4);
}

uint32_t rule_steady_end(uint32_t end, uint32_t due_end, uint64_t size_bytes, uint32_t page_sectors)
{
    return max32(round_down32(end - (sector_offset(end) > size_bytes),
                              min32(CLIENT_PAGE_SECTORS, page_sectors)),
                 (uint32_t)min64(due_end, size_bytes / SECTOR_BYTES));
}

uint32_t rule_home_of(const struct fs_geometry *view, uint32_t card_sector, uint32_t within)
{
    if (card_sector < view->data_start ||
        (card_sector - view->data_start) % view->cluster_sectors != within)
        return 0;
    return fs_sector_cluster(view, card_sector);
}

/* On a full card a grain of a page frees whole pages, which need no cleaning to be used again. */
uint32_t rule_grain(const struct store_level *level, const struct layout *layout)
{
    bool is_full = level->mapped_sectors / 3 > layout->end / 4;

    if (level->map_extents > CROWDED_MAP_EXTENTS)
        return CROWDED_GRAIN_SECTORS;
    return is_full ? layout->page_sectors : min32(CLIENT_PAGE_SECTORS, layout->page_sectors);
}
