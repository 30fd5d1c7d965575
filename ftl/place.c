/* Writes the planned batch to free pages of the card, and then points the map at them. */
#include <errno.h>

#include "ftl/engine.h"

/* For each member of the card. More would cost memory, and a card gains nothing from it. */
#define MAX_WRITE_SECTORS 2048U

static int compare_pieces(const void *left, const void *right)
{
    const struct piece *a = left;
    const struct piece *b = right;

    return a->card_sector < b->card_sector ? -1 : a->card_sector > b->card_sector;
}

/* Pieces are gathered into writes. One ends at a multiple of `most`, so it never straddles units.
 */
struct gathering {
    struct ftl *ftl;
    const struct fat_source *source; /* null for the volume itself */
    uint32_t most;
    uint32_t held; /* in the buffer */
    uint32_t next; /* the card sector after those */
};

static int write_out(struct gathering *gathering, const uint8_t *bytes)
{
    struct card *card = &gathering->ftl->metered;
    uint32_t count = gathering->held;

    gathering->held = 0;
    return count ? card->ops->write(card, bytes, sector_bytes(count),
                                    sector_offset(gathering->next - count))
                 : 0;
}

/* Cuts `part` to a long row of whole pages that can go straight from the NVRAM, if it begins so. */
static const uint8_t *find_uncopied(const struct gathering *gathering, struct piece *part)
{
    uint32_t count = part->count;

    if (gathering->source || gathering->held > 0 || part->volume_sector == LANE_PADDING)
        return NULL;
    const uint8_t *bytes = store_peek(&gathering->ftl->store, part->volume_sector, &count);
    count = round_down32(count, gathering->ftl->allocator.page_sectors);
    if (!bytes || count < gathering->most / 2)
        return NULL;
    part->count = count;
    return bytes;
}

static int copy_part(const struct gathering *gathering, struct piece part)
{
    uint8_t *into = gathering->ftl->buffer + sector_bytes(gathering->held);

    if (part.volume_sector == LANE_PADDING) {
        memset(into, 0, sector_bytes(part.count));
        return 0;
    }
    return gathering->source
               ? fat_source_read(gathering->source, into, part.volume_sector, part.count)
               : store_read(&gathering->ftl->store, into, part.volume_sector, part.count);
}

static int gather(struct gathering *gathering, struct piece rest)
{
    int error =
        rest.card_sector == gathering->next ? 0 : write_out(gathering, gathering->ftl->buffer);

    while (rest.count > 0 && !error) {
        struct piece part = rest;
        part.count = min32(rest.count, gathering->most - rest.card_sector % gathering->most);
        const uint8_t *uncopied = find_uncopied(gathering, &part);
        error = uncopied ? 0 : copy_part(gathering, part);
        gathering->held += part.count;
        gathering->next = rest.card_sector += part.count;
        rest.volume_sector += rest.volume_sector == LANE_PADDING ? 0 : part.count;
        rest.count -= part.count;
        if (!error && (uncopied || gathering->next % gathering->most == 0))
            error = write_out(gathering, uncopied ? uncopied : gathering->ftl->buffer);
    }
    return error;
}

static int write_pieces(struct ftl *ftl, const struct fat_source *source)
{
    struct gathering gathering = {ftl, source,
                                  .most = min32(ftl->allocator.unit_sectors,
                                                MAX_WRITE_SECTORS * max32(ftl->card->members, 1))};
    int error = 0;

    if (!ftl->buffer)
        ftl->buffer = memory_resize(NULL, gathering.most, SECTOR_BYTES);
    ARRAY_EACH (piece, &ftl->lanes.batch)
        if (!error)
            error = gather(&gathering, *piece);
    if (!error)
        error = write_out(&gathering, ftl->buffer);
    /* Before the stage lets go of the data, and a checkpoint or the card view points at it. */
    return error ? error : ftl->metered.ops->flush(&ftl->metered, "placed data");
}

static void settle_files(struct ftl *ftl, const struct extents *moved, bool is_written)
{
    struct fat_ids behind = ftl->view.behind;

    ftl->view.behind = (struct fat_ids){0};
    ARRAY_EACH (id, &behind)
        view_file(&ftl->view, *id)->is_behind = false;
    EXTENTS_ALL (run, moved) {
        extents_remove(&ftl->holes, run.start, run.count);
        files_moved(ftl, run);
    }
    ARRAY_EACH (id, &behind) {
        if (!is_written)
            view_file(&ftl->view, *id)->placed_sectors = 0;
        files_settle(ftl, *id);
    }
    ARRAY_FREE(&behind);
}

/* A lane can finish a cluster only if its start lies just before the cursor. Needs the lock. */
static void check_continuations(struct ftl *ftl)
{
    for (struct lane *lane = ftl->lanes.items; lane < ftl->lanes.items + LANE_COUNT; lane++) {
        uint64_t last;
        if (!extents_get(&ftl->store.map, lane->next_sector - 1, &last) ||
            last + 1 != lane->runs[0].start)
            lane->next_sector = LANE_PADDING;
    }
}

int place_batch(struct ftl *ftl, const struct fat_source *source)
{
    struct store *store = &ftl->store;
    struct lanes *lanes = &ftl->lanes;
    int error = 0;

    lanes_finish(lanes);
    store_lock(store);
    uint64_t as_of = store->log.head.position;
    ARRAY_EACH (piece, &lanes->batch)
        if (piece->volume_sector != LANE_PADDING)
            extents_set(&store->moving, piece->volume_sector, piece->count, piece->card_sector);
    store_unlock(store);
    if (lanes->batch.count > 0) {
        qsort(lanes->batch.items, lanes->batch.count, sizeof *lanes->batch.items, compare_pieces);
        error = write_pieces(ftl, source);
    }

    store_lock(store);
    struct extents moved = extents_take(&store->moving);
    if (error)
        extents_clear(&moved);
    EXTENTS_ALL (run, &moved)
        store_remap(store, run, as_of);
    check_continuations(ftl);
    store_unlock(store);
    ARRAY_EACH (piece, &lanes->batch)
        space_mark(&ftl->space, SPACE_USED, piece->card_sector, piece->count, false);
    EXTENTS_ALL (run, &moved)
        space_mark(&ftl->space, SPACE_USED, (uint32_t)run.value, run.count, true);
    extents_merge(&ftl->unsettled, &moved);
    extents_clear(&moved);
    /* The view must stay as it was drafted until it is published. */
    if (!ftl->publication.is_active) {
        if (ftl->tree)
            settle_files(ftl, &ftl->unsettled, !error);
        extents_clear(&ftl->unsettled);
    }
    lanes->batch.count = lanes->batch_sectors = 0;
    return error;
}

/* The next checkpoint makes all of the edits durable at once. No client may be at work. */
int place_edits(struct ftl *ftl, struct fat_edits *edits)
{
    struct fat_source source = fat_edits_source(edits);

    ftl->lanes.is_starved = false;
    EXTENTS_ALL (run, &edits->written)
        if (!lane_pack(&ftl->lanes, &ftl->lanes.items[LANE_METADATA], run.start, run.count) &&
            !lane_pack(&ftl->lanes, &ftl->lanes.items[LANE_COLD], run.start, run.count))
            return report_error(&ftl->options.report, -ENOSPC,
                                "%s: no room for the volume's own FAT and directories",
                                ftl->card->name);
    int error = place_batch(ftl, &source);
    store_lock(&ftl->store);
    EXTENTS_ALL (run, &edits->zeroed)
        if (!error)
            store_unmap(&ftl->store, run.start, run.count);
    store_unlock(&ftl->store);
    return error;
}
