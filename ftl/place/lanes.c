#include "ftl/place/lanes.h"

/* Of what the reserve can lend, this is left for the directories of a new tree. */
#define DIRECTORY_SEGMENTS 1U

void lanes_init(struct lanes *lanes, struct allocator *allocator, const struct fs_geometry *view)
{
    *lanes = (struct lanes){.allocator = allocator, .view = view};
    for (size_t i = 0; i < LANE_FIRST_FILE; i++)
        lanes->items[i].owner = OWNER_SYSTEM;
}

static void add_piece(struct lanes *lanes, struct lane *lane, uint32_t volume_sector,
                      uint32_t count, uint32_t file_sector)
{
    if (count == 0)
        return;
    ARRAY_PUSH(&lanes->batch, (struct piece){volume_sector, lane->runs[0].start, count, file_sector,
                                             (uint32_t)(lane - lanes->items)});
    lanes->batch_sectors += count;
    lane->runs[0].start += count;
    lane->runs[0].count -= count;
    lane->next_sector = volume_sector == LANE_PADDING ? LANE_PADDING : volume_sector + count;
    lane->used_at = ++lanes->uses;
}

static void pad_to_page(struct lanes *lanes, struct lane *lane)
{
    uint32_t cursor = lane->runs[0].start;

    add_piece(lanes, lane, LANE_PADDING,
              round_up32(cursor, lanes->allocator->page_sectors) - cursor, 0);
}

static void leave_run(struct lanes *lanes, struct lane *lane)
{
    pad_to_page(lanes, lane);
    space_mark(lanes->allocator->space, SPACE_USED, lane->runs[0].start, lane->runs[0].count,
               false);
    lane->runs[0] = lane->runs[1];
    lane->runs[1] = (struct extent){0};
    lane->origin = lane->floor = lane->runs[0].start;
    lane->next_sector = LANE_PADDING;
}

void lane_release(struct lanes *lanes, struct lane *lane)
{
    leave_run(lanes, lane);
    leave_run(lanes, lane);
}

static uint32_t to_cluster(const struct lanes *lanes, uint32_t card_sector)
{
    uint32_t size = lanes->view->cluster_sectors;

    return (size - (card_sector - lanes->view->data_start) % size) % size;
}

/* The shortest run of pages that is sure to hold a cluster. */
static uint32_t cluster_room(const struct lanes *lanes)
{
    uint32_t page = lanes->allocator->page_sectors;
    uint32_t size = lanes->view->cluster_sectors;

    return round_up32(size, page) + (lanes->view->data_start % min32(size, page) ? page : 0);
}

/* The shared lane has no file to keep in one piece, so it goes by age and not by position. */
static bool reserve_oldest(struct lanes *lanes, struct lane *lane)
{
    struct extent unit;

    if (!lanes->is_sharing || lane != &lanes->items[LANE_MIXED] ||
        !allocate_oldest(lanes->allocator, lane->owner, &unit))
        return false;
    if (unit.start == extent_end(lane->runs[0]))
        lane->runs[0].count += unit.count;
    else
        lane->runs[1] = unit;
    return true;
}

static void reserve(struct lanes *lanes, struct lane *lane, uint32_t sectors, uint32_t least)
{
    struct extent *first = &lane->runs[0];
    struct extent *second = &lane->runs[1];
    bool from_reserve =
        lane == &lanes->items[LANE_COLD] ||
        (lanes->may_borrow && allocate_lendable(lanes->allocator, true) > DIRECTORY_SEGMENTS);

    if (second->count == 0 && first->start > 0)
        allocate_extend(lanes->allocator, lane->owner, sectors, first);
    if (first->count >= sectors)
        return;
    if (second->count > 0)
        allocate_extend(lanes->allocator, lane->owner, sectors - first->count, second);
    else if (!allocate_run(lanes->allocator,
                           (struct allocation){lane->owner, sectors - first->count, least,
                                               from_reserve, lane->is_open_ended},
                           second))
        *second = (struct extent){0};
}

void lane_reserve(struct lanes *lanes, struct lane *lane, uint32_t sectors)
{
    if (lane->runs[0].count == 0 && lane->runs[1].count > 0)
        leave_run(lanes, lane);
    reserve(lanes, lane, sectors, 2 * cluster_room(lanes));
}

void lane_begin(struct lanes *lanes, struct lane *lane, uint32_t sectors)
{
    struct extent *second = &lane->runs[1];

    lane->has_new_file = true;
    lane_reserve(lanes, lane, sectors);
    if (second->count == 0 || lane->runs[0].count + second->count >= sectors)
        return;
    space_mark(lanes->allocator->space, SPACE_USED, second->start, second->count, false);
    *second = (struct extent){0};
    lane_reserve(lanes, lane, sectors);
}

/* Moves on until the lane has room for a cluster, or for a sector. */
static bool make_room(struct lanes *lanes, struct lane *lane, bool for_cluster)
{
    for (;;) {
        uint32_t need =
            for_cluster ? to_cluster(lanes, lane->runs[0].start) + lanes->view->cluster_sectors : 1;
        uint32_t least = for_cluster ? cluster_room(lanes) : lanes->allocator->page_sectors;
        if (lane->runs[0].count < need && lane->runs[1].count == 0 && !reserve_oldest(lanes, lane))
            reserve(lanes, lane, need, least);
        if (lane->runs[0].count >= need)
            return true;
        if (lane->runs[1].count == 0) {
            lanes->is_starved = true;
            return false;
        }
        /* A hole that is too short once aligned is written off for this batch, or it would recur.
         */
        if (lane->runs[0].start == lane->origin)
            add_piece(lanes, lane, LANE_PADDING, lane->runs[0].count, 0);
        leave_run(lanes, lane);
    }
}

bool lane_pack(struct lanes *lanes, struct lane *lane, uint32_t volume_sector, uint32_t count)
{
    for (uint32_t step; count > 0; volume_sector += step, count -= step) {
        if (!make_room(lanes, lane, false))
            return false;
        step = min32(count, lane->runs[0].count);
        add_piece(lanes, lane, volume_sector, step, 0);
    }
    return true;
}

bool lane_append(struct lanes *lanes, struct lane *lane, uint32_t volume_sector, uint32_t count,
                 uint32_t file_sector)
{
    uint32_t size = lanes->view->cluster_sectors;
    uint32_t end = volume_sector + count;

    while (volume_sector < end) {
        uint32_t within = file_sector % size;
        uint32_t step = size - within;
        if (within == 0 || lane->next_sector != volume_sector ||
            to_cluster(lanes, lane->runs[0].start) != step || lane->runs[0].count < step) {
            volume_sector -= within;
            file_sector -= within;
            if (!make_room(lanes, lane, true))
                return false;
            add_piece(lanes, lane, LANE_PADDING, to_cluster(lanes, lane->runs[0].start), 0);
            step = round_down32(lane->runs[0].count, size);
        }
        step = min32(step, end - volume_sector);
        add_piece(lanes, lane, volume_sector, step, file_sector);
        volume_sector += step;
        file_sector += step;
    }
    return true;
}

void lane_commit(struct lane *lane)
{
    lane->floor = lane->runs[0].start;
}

static void cut_at(struct lanes *lanes, struct lane *lane, uint32_t card_sector)
{
    while (lane->runs[0].start > max32(card_sector, lane->floor)) {
        struct piece *last = &lanes->batch.items[lanes->batch.count - 1];
        uint32_t back = min32(last->count, lane->runs[0].start - max32(card_sector, lane->floor));
        last->count -= back;
        lane->next_sector =
            last->volume_sector == LANE_PADDING ? LANE_PADDING : last->volume_sector + last->count;
        lane->runs[0].start -= back;
        lane->runs[0].count += back;
        lanes->batch_sectors -= back;
        lanes->batch.count -= last->count == 0;
    }
}

void lane_cut(struct lanes *lanes, struct lane *lane, uint32_t step)
{
    if (lane->runs[0].count > 0)
        cut_at(lanes, lane, round_down32(lane->runs[0].start, step));
}

void lane_undo(struct lanes *lanes, struct lane *lane)
{
    cut_at(lanes, lane, 0);
}

uint32_t lane_room(const struct lanes *lanes, const struct lane *lane)
{
    uint32_t unit = lanes->allocator->unit_sectors;

    return lane->runs[0].count ? min32(lane->runs[0].count, unit - lane->runs[0].start % unit)
                               : unit;
}

struct lane *lanes_continued(struct lanes *lanes, uint32_t volume_sector)
{
    for (struct lane *lane = &lanes->items[LANE_FIRST_FILE]; lane < lanes->items + LANE_COUNT;
         lane++)
        if (lane->file && lane->next_sector == volume_sector)
            return lane;
    return NULL;
}

bool lanes_is_trickle(const struct lanes *lanes, uint32_t sectors)
{
    return sectors < lanes->view->cluster_sectors + 4 * lanes->allocator->page_sectors;
}

/* Adds one lane's pieces of `planned` to the batch. */
static void take_turn(struct lanes *lanes, uint32_t index, const struct piece *planned,
                      size_t count)
{
    struct lane *lane = &lanes->items[index];
    size_t first = lanes->batch.count;
    uint32_t sectors = 0;

    for (const struct piece *piece = planned; piece < planned + count; piece++) {
        if (piece->lane == index) {
            ARRAY_PUSH(&lanes->batch, *piece);
            sectors += piece->count;
        }
    }
    if (index != LANE_METADATA && index != LANE_COLD && !lanes_is_trickle(lanes, sectors)) {
        /* A recorder that changes from one class to another must leave a unit, shared or not. */
        bool is_other_class =
            lane->has_new_file && lane->owner != lanes->items[lanes->last_written].owner;
        lanes->turns += index != lanes->last_written && !is_other_class &&
                        lanes->batch.items[first].card_sector % lanes->allocator->unit_sectors != 0;
        lanes->last_written = index;
    }
    lane->has_new_file = false;
}

/* A lane finishes a unit before it begins the next, and the lane that was last written goes on
 * first. */
void lanes_finish(struct lanes *lanes)
{
    uint32_t first = lanes->last_written;

    for (size_t i = 0; i < LANE_COUNT; i++)
        pad_to_page(lanes, &lanes->items[i]);
    size_t count = lanes->batch.count;
    if (count == 0)
        return;
    struct piece *planned = memory_resize(NULL, count, sizeof *planned);
    memcpy(planned, lanes->batch.items, count * sizeof *planned);
    lanes->batch.count = 0;
    for (uint32_t i = 0; i < LANE_COUNT; i++)
        take_turn(lanes, (first + i) % LANE_COUNT, planned, count);
    free(planned);
}
