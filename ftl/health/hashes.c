#include "ftl/health/hashes.h"

#include "base/bytes.h"
#include "base/hash.h"

#define MAX_CHUNK_SECTORS 4096U

/* The largest prime of 32 bits. The sums are taken modulo it, so that weights can be divided out.
 */
#define PRIME UINT64_C(4294967291)

void hashes_init(struct hashes *hashes, uint32_t page_sectors, uint32_t segment_sectors,
                 uint32_t card_sectors)
{
    uint32_t pages = MAX_CHUNK_SECTORS / page_sectors;

    while (segment_sectors / page_sectors % pages)
        pages--;
    *hashes = (struct hashes){
        .page_sectors = page_sectors,
        .chunk_pages = pages,
        .chunks = (uint32_t)divide_up(card_sectors, (uint64_t)pages * page_sectors),
    };
    hashes->sums = memory_zeroed(hashes->chunks, sizeof *hashes->sums);
}

void hashes_free(struct hashes *hashes)
{
    free(hashes->sums);
    extents_clear(&hashes->covered);
    extents_clear(&hashes->unsaved);
    *hashes = (struct hashes){0};
}

uint32_t hashes_of_page(const uint8_t *bytes, uint32_t page_sectors)
{
    return (uint32_t)(hash_bulk(bytes, sector_bytes(page_sectors)) % PRIME);
}

static void accumulate(struct chunk_sums *sums, uint32_t index, uint64_t term)
{
    sums->plain = (uint32_t)((sums->plain + term) % PRIME);
    sums->weighted = (uint32_t)((sums->weighted + (index + 1) * term) % PRIME);
}

void hashes_add(struct hashes *hashes, uint32_t page, uint32_t hash)
{
    accumulate(&hashes->sums[page / hashes->chunk_pages], page % hashes->chunk_pages, hash);
    extents_add(&hashes->covered, page, 1);
    extents_add(&hashes->unsaved, page / hashes->chunk_pages, 1);
}

void hashes_subtract(struct hashes *hashes, uint32_t page, uint32_t hash)
{
    accumulate(&hashes->sums[page / hashes->chunk_pages], page % hashes->chunk_pages, PRIME - hash);
    extents_remove(&hashes->covered, page, 1);
    extents_add(&hashes->unsaved, page / hashes->chunk_pages, 1);
}

void hashes_drop(struct hashes *hashes, uint32_t sector, uint32_t count)
{
    uint32_t size = hashes->chunk_pages;

    EXTENTS_EACH (pages, &hashes->covered, sector / hashes->page_sectors,
                  (uint32_t)divide_up((uint64_t)sector + count, hashes->page_sectors)) {
        uint32_t first = pages.start / size;
        uint32_t chunks = (extent_end(pages) - 1) / size - first + 1;
        memset(&hashes->sums[first], 0, chunks * sizeof *hashes->sums);
        extents_remove(&hashes->covered, first * size, chunks * size);
        extents_add(&hashes->unsaved, first, chunks);
    }
}

void hashes_judge(const struct hashes *hashes, uint32_t chunk, const uint8_t *bytes,
                  struct extents *wrong)
{
    uint32_t size = hashes->page_sectors;
    uint32_t first = chunk * hashes->chunk_pages;
    uint32_t end = first + hashes->chunk_pages;
    struct chunk_sums error = hashes->sums[chunk];

    EXTENTS_EACH (pages, &hashes->covered, first, end)
        for (uint32_t i = pages.start - first; i < extent_end(pages) - first; i++)
            accumulate(&error, i, PRIME - hashes_of_page(bytes + sector_bytes(i * size), size));
    if (!error.plain && !error.weighted)
        return;
    for (uint32_t i = 0; i < hashes->chunk_pages; i++)
        if ((uint64_t)(i + 1) * error.plain % PRIME == error.weighted &&
            extents_overlap(&hashes->covered, first + i, 1)) {
            extents_add(wrong, (first + i) * size, size);
            return;
        }
    EXTENTS_EACH (pages, &hashes->covered, first, end)
        extents_add(wrong, pages.start * size, pages.count * size);
}

/* The chunks that these pages lie in. */
static struct extents chunks_of(const struct hashes *hashes, const struct extents *pages)
{
    struct extents chunks = {0};

    EXTENTS_ALL (run, pages) {
        uint32_t first = run.start / hashes->chunk_pages;
        extents_add(&chunks, first, (extent_end(run) - 1) / hashes->chunk_pages - first + 1);
    }
    return chunks;
}

void hashes_encode(struct hashes *hashes, struct encoder *encoder, bool is_snapshot)
{
    uint32_t size = hashes->chunk_pages;
    struct extents none = {0};
    struct extents pages = {0};

    if (is_snapshot)
        extents_merge(&pages, &hashes->covered);
    else
        EXTENTS_ALL (run, &hashes->unsaved)
            EXTENTS_EACH (covered, &hashes->covered, run.start * size, extent_end(run) * size)
                extents_add(&pages, covered.start, covered.count);
    encode_extents(encoder, is_snapshot ? &none : &hashes->unsaved);
    encode_extents(encoder, &pages);

    struct extents chunks = chunks_of(hashes, &pages);
    uint8_t *next = encode_empty_blob(encoder, (size_t)chunks.keys * 8);
    EXTENTS_ALL (run, &chunks)
        for (uint32_t chunk = run.start; chunk < extent_end(run); chunk++, next += 8) {
            store32(next, hashes->sums[chunk].plain);
            store32(next + 4, hashes->sums[chunk].weighted);
        }
    extents_clear(&hashes->unsaved);
    extents_clear(&chunks);
    extents_clear(&pages);
}

void hashes_decode(struct hashes *hashes, struct decoder *decoder)
{
    struct extents changed = {0};
    struct extents pages = {0};

    decode_extents(decoder, &changed, hashes->chunks);
    decode_extents(decoder, &pages, hashes->chunks * hashes->chunk_pages);
    EXTENTS_ALL (run, &changed)
        hashes_drop(hashes, run.start * hashes_chunk_sectors(hashes),
                    run.count * hashes_chunk_sectors(hashes));
    EXTENTS_ALL (run, &pages)
        extents_add(&hashes->covered, run.start, run.count);

    struct extents chunks = chunks_of(hashes, &pages);
    struct decoder sums = decode_blob(decoder);
    decoder->failed |= sums.left_bytes != (size_t)chunks.keys * 8;
    EXTENTS_ALL (run, &chunks)
        for (uint32_t i = run.start; i < extent_end(run) && !decoder->failed; i++, sums.next += 8)
            hashes->sums[i] = (struct chunk_sums){load32(sums.next), load32(sums.next + 4)};
    extents_clear(&chunks);
    extents_clear(&changed);
    extents_clear(&pages);
}
