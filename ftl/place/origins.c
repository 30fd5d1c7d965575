#include "ftl/place/origins.h"

#include "ftl/store/move.h"

/* A batch may read 8 MiB for this, and twice its own size. What the cleaner moves is extra. */
#define FREE_SECTORS 16384U
#define READS_PER_WRITE 2U

/* The copies of a batch. */
struct copies {
    struct extents sources; /* the card sector to be written, to the one that it comes from */
    struct extents chunks;  /* that they come from */
    struct extents cleaned; /* those of them that the cleaner empties */
};

static void add_copy(struct health *health, struct copies *copies, struct extent copy,
                     bool is_cleaning)
{
    uint32_t page = health->shape.page_sectors;
    uint32_t chunk = hashes_chunk_sectors(&health->hashes);

    for (uint32_t step; copy.count > 0;
         copy.start += step, copy.value += step, copy.count -= step) {
        uint32_t source = (uint32_t)copy.value;
        step = min32(copy.count, page - source % page);
        /* Without a hash there is nothing to go by, and with a twin every read checks. */
        if (!extents_overlap(&health->hashes.covered, source / page, 1) ||
            twins_overlap(&health->twins, source / page, 1))
            continue;
        extents_set(&copies->sources, copy.start, step, source);
        extents_add(&copies->chunks, source / chunk, 1);
        if (is_cleaning)
            extents_add(&copies->cleaned, source / chunk, 1);
    }
}

static void find_copies(struct placer *placer, struct copies *copies)
{
    ARRAY_EACH (piece, &placer->lanes.batch) {
        struct extents sources = {0};
        if (piece->volume_sector != LANE_PADDING)
            store_add_sources(placer->store, piece->volume_sector, piece->count, &sources);
        EXTENTS_ALL (source, &sources)
            add_copy(&placer->store->health, copies,
                     (struct extent){piece->card_sector + (source.start - piece->volume_sector),
                                     source.count, source.value},
                     piece->lane == LANE_COLD);
        extents_clear(&sources);
    }
}

static void judge_copy(struct health *health, struct extent copy, const struct extents *examined,
                       struct origins *origins)
{
    uint32_t chunk = hashes_chunk_sectors(&health->hashes);
    uint32_t source = (uint32_t)copy.value;
    struct extents rotten = {0};

    faults_add(&health->faults, FAULT_ROTTEN, source, copy.count, &rotten);
    EXTENTS_ALL (run, &rotten)
        extents_add(&origins->rotten, copy.start + (run.start - source), run.count);
    extents_clear(&rotten);
    for (uint32_t done = 0, step; done < copy.count; done += step) {
        step = min32(copy.count - done, chunk - (source + done) % chunk);
        if (!extents_overlap(examined, (source + done) / chunk, 1))
            extents_add(&origins->unproven, copy.start + done, step);
    }
}

int origins_check(struct placer *placer, struct origins *origins)
{
    struct health *health = &placer->store->health;
    uint32_t chunk = hashes_chunk_sectors(&health->hashes);
    struct copies copies = {0};
    int error = 0;

    find_copies(placer, &copies);
    bool is_cheap = (uint64_t)(copies.chunks.keys - copies.cleaned.keys) * chunk <=
                    FREE_SECTORS + (uint64_t)READS_PER_WRITE * placer->lanes.batch_sectors;
    const struct extents *examined = is_cheap ? &copies.chunks : &copies.cleaned;
    EXTENTS_ALL (run, examined)
        for (uint32_t i = run.start; i < extent_end(run) && !error; i++)
            error = health_examine(health, i * chunk);
    EXTENTS_ALL (copy, &copies.sources)
        judge_copy(health, copy, examined, origins);
    extents_clear(&copies.sources);
    extents_clear(&copies.chunks);
    extents_clear(&copies.cleaned);
    return error;
}

void origins_free(struct origins *origins)
{
    extents_clear(&origins->rotten);
    extents_clear(&origins->unproven);
}
