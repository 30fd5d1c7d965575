#include "ftl/place/writer.h"

#include <errno.h>

#include "ftl/place/files.h"
#include "ftl/place/origins.h"
#include "ftl/place/retire.h"
#include "ftl/place/twinning.h"
#include "ftl/store/move.h"

/* For each member of the card. More would cost memory, and a card gains nothing from it. */
#define MAX_WRITE_SECTORS 2048U

struct page_hash {
    uint32_t page;
    uint32_t hash;
};

/* Pieces are gathered into writes. One ends at a multiple of `most`, so it never straddles units.
 */
struct gathering {
    struct placer *placer;
    const struct sector_source *source; /* null for the volume itself */
    uint32_t most;
    uint32_t held; /* in the buffer */
    uint32_t next; /* the card sector after those */

    /* What is to be noted once the batch is durable. */
    struct twinning twinning;
    struct origins origins;
    struct extents lost; /* card sectors that stand in for what could not be read */
    struct {
        ARRAY_OF(struct page_hash);
    } hashes;
};

static int write_out(struct gathering *gathering, const uint8_t *bytes)
{
    struct card *card = &gathering->placer->store->card;
    uint32_t size = gathering->placer->allocator.page_sectors;
    uint32_t count = gathering->held;
    uint32_t start = gathering->next - count;

    if (count == 0)
        return 0;
    gathering->held = 0;
    for (uint32_t at = 0; at < count; at += size)
        if (!extents_overlap(&gathering->origins.unproven, start + at, size))
            ARRAY_PUSH(&gathering->hashes,
                       (struct page_hash){(start + at) / size,
                                          hashes_of_page(bytes + sector_bytes(at), size)});
    return card->ops->write(card, bytes, sector_bytes(count), sector_offset(start));
}

/* Cuts `part` to a long row of whole pages that can go straight from the NVRAM, if it begins so. */
static const uint8_t *find_uncopied(const struct gathering *gathering, struct piece *part)
{
    uint32_t count = part->count;

    if (gathering->source || gathering->held > 0 || part->volume_sector == LANE_PADDING)
        return NULL;
    const uint8_t *bytes = store_peek(gathering->placer->store, part->volume_sector, &count);
    count = round_down32(count, gathering->placer->allocator.page_sectors);
    if (!bytes || count < gathering->most / 2)
        return NULL;
    part->count = count;
    return bytes;
}

static int copy_part(struct gathering *gathering, struct piece part)
{
    uint8_t *into = gathering->placer->buffer + sector_bytes(gathering->held);
    struct extents lost = {0};

    if (part.volume_sector == LANE_PADDING) {
        twinning_fill(&gathering->twinning, into, part.card_sector, part.count);
        return 0;
    }
    if (gathering->source)
        return source_read(gathering->source, into, part.volume_sector, part.count);
    int error =
        store_read_leniently(gathering->placer->store, into, part.volume_sector, part.count, &lost);
    EXTENTS_ALL (run, &lost)
        extents_add(&gathering->lost, part.card_sector + (run.start - part.volume_sector),
                    run.count);
    extents_clear(&lost);
    return error;
}

static int gather(struct gathering *gathering, struct piece rest)
{
    int error =
        rest.card_sector == gathering->next ? 0 : write_out(gathering, gathering->placer->buffer);

    while (rest.count > 0 && !error) {
        struct piece part = rest;
        part.count = min32(rest.count, gathering->most - rest.card_sector % gathering->most);
        const uint8_t *uncopied = find_uncopied(gathering, &part);
        error = uncopied ? 0 : copy_part(gathering, part);
        twinning_keep(&gathering->twinning,
                      uncopied ? uncopied
                               : gathering->placer->buffer + sector_bytes(gathering->held),
                      part.card_sector, part.count);
        gathering->held += part.count;
        gathering->next = rest.card_sector += part.count;
        rest.volume_sector += rest.volume_sector == LANE_PADDING ? 0 : part.count;
        rest.count -= part.count;
        if (!error && (uncopied || gathering->next % gathering->most == 0))
            error = write_out(gathering, uncopied ? uncopied : gathering->placer->buffer);
    }
    return error;
}

static void note_written(const struct gathering *gathering)
{
    struct health *health = &gathering->placer->store->health;

    ARRAY_EACH (page, &gathering->hashes)
        hashes_add(&health->hashes, page->page, page->hash);
    EXTENTS_ALL (run, &gathering->lost)
        faults_note(&health->faults, FAULT_LOST, run.start, run.count);
    EXTENTS_ALL (run, &gathering->origins.rotten)
        faults_note(&health->faults, FAULT_ROTTEN, run.start, run.count);
}

static int write_pieces(struct gathering *gathering)
{
    struct placer *placer = gathering->placer;
    struct card *card = &placer->store->card;
    int error = gathering->source ? 0 : origins_check(placer, &gathering->origins);

    gathering->most =
        min32(placer->allocator.unit_sectors, MAX_WRITE_SECTORS * max32(card->members, 1));
    if (!placer->buffer)
        placer->buffer = memory_resize(NULL, gathering->most, SECTOR_BYTES);
    mends_forget_whole(&placer->store->mends);
    ARRAY_EACH (piece, &placer->lanes.batch)
        if (!error)
            error = gather(gathering, *piece);
    if (!error)
        error = write_out(gathering, placer->buffer);
    /* Before the stage lets go of the data, and a checkpoint or the card view points at it. */
    if (!error)
        error = card->ops->flush(card, "placed data");
    if (!error)
        note_written(gathering);
    origins_free(&gathering->origins);
    extents_clear(&gathering->lost);
    ARRAY_FREE(&gathering->hashes);
    return error;
}

static void give_back_unused(struct placer *placer, const struct extents *moved,
                             struct twinning *twinning)
{
    struct extents unused = {0};

    ARRAY_EACH (piece, &placer->lanes.batch)
        extents_add(&unused, piece->card_sector, piece->count);
    EXTENTS_ALL (run, moved)
        extents_remove(&unused, (uint32_t)run.value, run.count);
    twinning_finish(twinning, placer, &unused);
    EXTENTS_ALL (run, &unused)
        space_mark(&placer->space, SPACE_USED, run.start, run.count, false);
    extents_clear(&unused);
}

/* A lane can finish a cluster only if its start lies just before the cursor. */
static void check_continuations(struct placer *placer)
{
    for (struct lane *lane = placer->lanes.items; lane < placer->lanes.items + LANE_COUNT; lane++) {
        struct stretch last =
            lane->next_sector
                ? store_locate_mapped(placer->store, lane->next_sector - 1, lane->next_sector)
                : (struct stretch){0};
        if (!last.is_mapped || last.card_sector + 1 != lane->runs[0].start)
            lane->next_sector = LANE_PADDING;
    }
}

static void note_strays(struct placer *placer)
{
    const struct fs_tree *tree = placer->watch->tree;

    ARRAY_EACH (piece, &placer->lanes.batch)
        if (tree && piece->lane == LANE_MIXED && piece->volume_sector != LANE_PADDING &&
            fs_tree_is_metadata(tree, piece->volume_sector))
            extents_add(&placer->strays, piece->card_sector, piece->count);
}

/* `source` is null for the volume itself. */
static int place_batch(struct placer *placer, const struct sector_source *source,
                       bool is_all_metadata)
{
    struct gathering gathering = {.placer = placer, .source = source};
    struct extents moves = {0};
    struct lanes *lanes = &placer->lanes;
    int error = 0;

    lanes_finish(lanes);
    twinning_plan(&gathering.twinning, placer, is_all_metadata);
    ARRAY_EACH (piece, &lanes->batch)
        if (piece->volume_sector != LANE_PADDING)
            extents_set(&moves, piece->volume_sector, piece->count, piece->card_sector);
    uint64_t as_of = store_begin_move(placer->store, &moves);
    if (lanes->batch.count > 0)
        error = write_pieces(&gathering);

    struct extents moved = store_end_move(placer->store, as_of, !error);
    note_strays(placer);
    check_continuations(placer);
    give_back_unused(placer, &moved, &gathering.twinning);
    extents_merge(&placer->unsettled, &moved);
    extents_clear(&moved);
    if (!placer->homes.is_frozen) {
        /* A start may place before any file has homes. It must not look as if some had. */
        if (placer->watch->tree && !placer->watch->tree->is_new)
            files_placed(placer, &placer->unsettled, !error);
        extents_clear(&placer->unsettled);
    }
    placer->homes.patience_ms = 0;
    if (!placer->sharing.is_on)
        sharing_note_turns(&placer->sharing, lanes->turns, lanes->batch_sectors,
                           placer->allocator.unit_sectors);
    lanes->batch.count = lanes->batch_sectors = lanes->turns = 0;
    return error;
}

int writer_place_batch(struct placer *placer)
{
    return place_batch(placer, NULL, false);
}

static int pack_once(struct placer *placer, const struct extents *sectors,
                     const struct sector_source *source)
{
    struct lanes *lanes = &placer->lanes;

    retire_failed(placer);
    lanes->is_starved = false;
    EXTENTS_ALL (run, sectors)
        if (!lane_pack(lanes, &lanes->items[LANE_METADATA], run.start, run.count) &&
            !lane_pack(lanes, &lanes->items[LANE_COLD], run.start, run.count))
            return report_error(&placer->store->report, -ENOSPC, "%s: no room for %s",
                                placer->store->card.name,
                                source ? "what a start must write" : "the writes that are staged");
    /* Before there is a tree, any of the stage may be metadata. */
    return place_batch(placer, source, source || !placer->watch->tree);
}

int writer_place_from(struct placer *placer, const struct extents *sectors,
                      const struct sector_source *source)
{
    int error = pack_once(placer, sectors, source);

    for (unsigned tries = 1; faults_call_for_retry(&placer->store->health.faults, error, tries);
         tries++)
        error = pack_once(placer, sectors, source);
    return error;
}

int writer_place_packed(struct placer *placer, const struct extents *sectors)
{
    return writer_place_from(placer, sectors, NULL);
}

int writer_place_edits(struct placer *placer, struct edits *edits)
{
    struct sector_source source = edits_source(edits);
    int error = writer_place_from(placer, &edits->written, &source);

    if (!error)
        store_discard(placer->store, &edits->zeroed, UINT64_MAX);
    return error;
}
