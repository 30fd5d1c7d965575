/*
 * Hashes of the data on the card, taken as it is written.
 *
 * A hash for each page would take too much memory. So a chunk of up to 2 MiB has two sums of its
 * pages' hashes: a plain one, and one weighted by each page's place. Pages can be added and taken
 * out in any order, and if one page is wrong, the ratio of the two errors says which.
 *
 * All of it belongs to housekeeping's thread.
 */
#ifndef FATFTL_FTL_HEALTH_HASHES_H
#define FATFTL_FTL_HEALTH_HASHES_H

#include "base/codec.h"

struct chunk_sums {
    uint32_t plain;
    uint32_t weighted;
};

struct hashes {
    uint32_t page_sectors;
    uint32_t chunk_pages; /* a segment is whole chunks */
    uint32_t chunks;
    struct chunk_sums *sums;
    struct extents covered; /* the pages that are in the sums */
    struct extents unsaved; /* chunks */
};

void hashes_init(struct hashes *hashes, uint32_t page_sectors, uint32_t segment_sectors,
                 uint32_t card_sectors);
void hashes_free(struct hashes *hashes);

static inline uint32_t hashes_chunk_sectors(const struct hashes *hashes)
{
    return hashes->chunk_pages * hashes->page_sectors;
}

uint32_t hashes_of_page(const uint8_t *bytes, uint32_t page_sectors);

/* The page must not be covered, and must be, respectively. */
void hashes_add(struct hashes *hashes, uint32_t page, uint32_t hash);
void hashes_subtract(struct hashes *hashes, uint32_t page, uint32_t hash);

/* Gives up the hashes of every chunk that has a covered page in these sectors. */
void hashes_drop(struct hashes *hashes, uint32_t sector, uint32_t count);

/*
 * Judges a chunk by its `bytes`, of which only the covered pages are looked at. It adds to `wrong`
 * the sectors of the one page that differs, or of all of them if it is more than one.
 */
void hashes_judge(const struct hashes *hashes, uint32_t chunk, const uint8_t *bytes,
                  struct extents *wrong);

/* The part of a checkpoint. */
void hashes_encode(struct hashes *hashes, struct encoder *encoder, bool is_snapshot);
void hashes_decode(struct hashes *hashes, struct decoder *decoder);

#endif
