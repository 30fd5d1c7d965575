#include "ftl/place/twinning.h"

void twinning_add_pages(struct extents *pages, uint32_t size, uint32_t sector, uint32_t count)
{
    extents_add(pages, sector / size, (sector + count - 1) / size - sector / size + 1);
}

/* Adds the card pages to which a piece takes metadata, and says whether there are any. */
static bool find_metadata(const struct placer *placer, const struct piece *piece, bool is_all,
                          struct extents *pages)
{
    const struct fs_tree *tree = placer->watch->tree;
    struct fs_span span = {.count = piece->count};
    bool found = false;

    if (piece->volume_sector == LANE_PADDING || !(is_all || tree))
        return false;
    for (uint32_t done = 0; done < piece->count; done += span.count) {
        uint32_t sector = piece->volume_sector + done;
        if (!is_all)
            span = fs_tree_span(tree, sector, piece->volume_sector + piece->count);
        if (is_all || fs_tree_is_metadata(tree, sector)) {
            twinning_add_pages(pages, placer->allocator.page_sectors, piece->card_sector + done,
                               span.count);
            found = true;
        }
    }
    return found;
}

bool twinning_has_room(const struct placer *placer, uint32_t sectors)
{
    return (uint64_t)allocate_spare(&placer->allocator) * placer->space.segment_sectors >= sectors;
}

/* Moves the batch's pieces from `first` on to just before the one at `place`. */
static void move_back(struct lanes *lanes, size_t first, size_t place)
{
    struct piece *pieces = lanes->batch.items;
    size_t count = lanes->batch.count - first;
    struct piece *moved = memory_resize(NULL, count + 1, sizeof *moved);

    memcpy(moved, pieces + first, count * sizeof *moved);
    memmove(pieces + place + count, pieces + place, (first - place) * sizeof *moved);
    memcpy(pieces + place, moved, count * sizeof *moved);
    free(moved);
}

static void take_twins(struct twinning *twinning, struct lanes *lanes, struct lane *lane,
                       const struct extents *pages)
{
    uint32_t size = lanes->allocator->page_sectors;
    bool was_starved = lanes->is_starved;
    uint32_t index = 0;

    EXTENTS_ALL (run, pages)
        for (uint32_t i = 0; i < run.count && lane_pack(lanes, lane, LANE_PADDING, size); i++) {
            uint32_t twin = lanes->batch.items[lanes->batch.count - 1].card_sector / size;
            extents_set(&twinning->originals, run.start + i, 1, index);
            extents_set(&twinning->twins, twin, 1, index++);
        }
    lanes->is_starved = was_starved;
    twinning->bytes = memory_zeroed(index + 1, sector_bytes(size));
}

void twinning_plan(struct twinning *twinning, struct placer *placer, bool is_all_metadata)
{
    struct lanes *lanes = &placer->lanes;
    const struct piece *pieces = lanes->batch.items;
    size_t count = lanes->batch.count;
    struct extents pages = {0};
    size_t last = 0;

    twinning->page_sectors = placer->allocator.page_sectors;

    for (size_t i = 0; i < count; i++)
        if (find_metadata(placer, &pieces[i], is_all_metadata, &pages))
            last = i;
    if (pages.count > 0) {
        /* The cleaner's lane may use the reserve, which twins must leave alone. */
        bool is_in_lane = pieces[last].lane == LANE_MIXED || pieces[last].lane == LANE_METADATA ||
                          (pieces[last].lane == LANE_COLD &&
                           twinning_has_room(placer, pages.keys * twinning->page_sectors));
        uint32_t index = is_in_lane ? pieces[last].lane : LANE_METADATA;
        size_t place = is_in_lane ? last : count;
        while (place < count && pieces[place].lane == index)
            place++;
        take_twins(twinning, lanes, &lanes->items[index], &pages);
        move_back(lanes, count, place);
        placer->lacks_twins |= twinning->originals.keys < pages.keys;
    }
    extents_clear(&pages);
}

void twinning_keep(struct twinning *twinning, const uint8_t *bytes, uint32_t card_sector,
                   uint32_t count)
{
    uint32_t size = twinning->page_sectors;

    EXTENTS_EACH (run, &twinning->originals, card_sector / size,
                  (card_sector + count - 1) / size + 1) {
        uint32_t start = max32(card_sector, run.start * size);
        uint32_t end = min32(card_sector + count, extent_end(run) * size);
        memcpy(twinning->bytes +
                   sector_bytes((uint32_t)run.value * size + (start - run.start * size)),
               bytes + sector_bytes(start - card_sector), sector_bytes(end - start));
    }
}

void twinning_fill(const struct twinning *twinning, uint8_t *bytes, uint32_t card_sector,
                   uint32_t count)
{
    uint32_t size = twinning->page_sectors;
    uint64_t index;

    if (extents_get(&twinning->twins, card_sector / size, &index))
        memcpy(bytes, twinning->bytes + index * sector_bytes(size), sector_bytes(count));
    else
        memset(bytes, 0, sector_bytes(count));
}

static bool is_all_in(const struct extents *set, uint32_t start, uint32_t count)
{
    struct extent run;

    return extents_at(set, start, start + count, &run) && run.count == count;
}

void twinning_finish(struct twinning *twinning, struct placer *placer, struct extents *unused)
{
    uint32_t size = twinning->page_sectors;
    struct extents by_index = {0};

    EXTENTS_ALL (run, &twinning->originals)
        extents_set(&by_index, (uint32_t)run.value, run.count, run.start);
    EXTENTS_ALL (run, &twinning->twins) {
        for (uint32_t i = 0; i < run.count; i++) {
            uint64_t page = 0;
            extents_get(&by_index, (uint32_t)run.value + i, &page);
            if (is_all_in(unused, (uint32_t)page * size, size))
                continue;
            const uint8_t *bytes = twinning->bytes + (run.value + i) * sector_bytes(size);
            twins_set(&placer->store->health.twins, (uint32_t)page,
                      (struct twin){run.start + i, hashes_of_page(bytes, size)});
            extents_remove(unused, (run.start + i) * size, size);
        }
    }
    extents_clear(&by_index);
    extents_clear(&twinning->originals);
    extents_clear(&twinning->twins);
    free(twinning->bytes);
    twinning->bytes = NULL;
}

bool twinning_evict(struct placer *placer, const struct extents *card_sectors)
{
    struct twins *twins = &placer->store->health.twins;
    uint32_t size = placer->allocator.page_sectors;
    struct extents all = twins_list(twins);
    bool found = false;

    EXTENTS_ALL (run, &all) {
        if (card_sectors &&
            !extents_overlap(card_sectors, (uint32_t)run.value * size, run.count * size))
            continue;
        twins_drop(twins, run.start, run.count);
        for (uint32_t i = 0; card_sectors && i < run.count; i++)
            twins_note_ailing(twins, run.start + i);
        found = true;
    }
    extents_clear(&all);
    placer->lacks_twins |= found && !card_sectors;
    return found;
}
