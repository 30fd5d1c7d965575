#include "journal/image.h"

#include <lz4.h>

/* Sectors are compressed this many at a time, which is as far back as LZ4 looks. */
#define BLOCK_SECTORS 128U
#define BLOCK_BYTES ((int)(BLOCK_SECTORS * SECTOR_BYTES))
#define MAX_DELTA_BYTES (STAGE_BASE_BYTES + LZ4_COMPRESSBOUND(SECTOR_BYTES))

void stage_change_apply(const struct stage_change *change, struct extents *stage)
{
    EXTENTS_ALL (run, &change->sectors)
        extents_remove(stage, run.start, run.count);
    extents_merge(stage, &change->staged);
}

void stage_change_free(struct stage_change *change)
{
    extents_clear(&change->sectors);
    extents_clear(&change->staged);
}

struct packing {
    struct encoder *encoder;
    const struct log *log;
    const struct extents *before;
    struct extents deltas;
    uint32_t held;
    uint8_t block[BLOCK_BYTES];
    uint8_t scratch[LZ4_COMPRESSBOUND(BLOCK_BYTES)];
};

static void pack_block(struct packing *packing)
{
    int length = LZ4_compress_default((const char *)packing->block, (char *)packing->scratch,
                                      (int)sector_bytes(packing->held), sizeof packing->scratch);

    encode_blob(packing->encoder, packing->scratch, (size_t)length);
    packing->held = 0;
}

/* The sectors must fit in the block. */
static int pack_sectors(struct packing *packing, struct extent staged)
{
    uint8_t *bytes = packing->block + sector_bytes(packing->held);
    bool needs_card;
    int error = stage_read(packing->log, staged, bytes, &needs_card);

    if (!error && needs_card)
        extents_add(&packing->deltas, staged.start, staged.count);
    EXTENTS_EACH (old, packing->before, staged.start, extent_end(staged)) {
        if (!error)
            error = stage_read(packing->log, old, packing->scratch, &needs_card);
        if (!error)
            delta_xor(bytes + sector_bytes(old.start - staged.start), packing->scratch, old.count);
    }
    packing->held += staged.count;
    return error;
}

int image_encode(struct encoder *encoder, const struct log *log, const struct extents *before,
                 const struct stage_change *change)
{
    struct packing *packing = memory_resize(NULL, 1, sizeof *packing);
    struct extent run = {0};
    int error = 0;

    packing->encoder = encoder;
    packing->log = log;
    packing->before = before;
    packing->deltas = (struct extents){0};
    packing->held = 0;
    encode_extents(encoder, &change->sectors);
    encode_extents(encoder, &change->staged);
    while (!error && extents_next(&change->staged, extent_end(run), EXTENTS_END, &run)) {
        run.count = min32(run.count, BLOCK_SECTORS - packing->held);
        error = pack_sectors(packing, run);
        if (!error && packing->held == BLOCK_SECTORS)
            pack_block(packing);
    }
    if (!error && packing->held > 0)
        pack_block(packing);
    encode_extents(encoder, &packing->deltas);
    extents_clear(&packing->deltas);
    free(packing);
    return error;
}

static void drop_departed(struct image *image, const struct stage_change *change)
{
    struct extent run;

    EXTENTS_ALL (changed, &change->sectors) {
        extents_remove(&image->deltas, changed.start, changed.count);
        for (uint32_t at = changed.start; at < extent_end(changed); at += run.count) {
            if (extents_at(&change->staged, at, extent_end(changed), &run))
                continue;
            EXTENTS_EACH (place, &image->places, at, extent_end(run))
                extents_add(&image->unused, (uint32_t)place.value, place.count);
            extents_remove(&image->places, at, run.count);
        }
    }
}

/* A sector that was not in the image starts as zeros. */
static uint8_t *bytes_of(struct image *image, uint32_t sector)
{
    struct extent unused;
    uint64_t index;

    if (extents_get(&image->places, sector, &index))
        return image->sectors.items[index].bytes;
    if (extents_next(&image->unused, 0, EXTENTS_END, &unused)) {
        index = unused.start;
        extents_remove(&image->unused, unused.start, 1);
        image->sectors.items[index] = (struct sector_image){0};
    } else {
        index = image->sectors.count;
        ARRAY_PUSH(&image->sectors, (struct sector_image){0});
    }
    extents_set(&image->places, sector, 1, index);
    return image->sectors.items[index].bytes;
}

static void unpack_block(struct decoder *decoder, uint8_t *block, uint32_t count)
{
    struct decoder packed = decode_blob(decoder);

    if (packed.failed || packed.left_bytes > LZ4_COMPRESSBOUND(BLOCK_BYTES) ||
        !delta_unpack(block, packed.next, packed.left_bytes, count))
        decoder->failed = true;
}

static void unpack_sectors(struct image *image, struct decoder *decoder,
                           const struct extents *staged)
{
    uint8_t *block = memory_resize(NULL, BLOCK_SECTORS, SECTOR_BYTES);
    uint32_t done = 0;

    EXTENTS_ALL (run, staged)
        for (uint32_t i = 0; i < run.count && !decoder->failed; i++, done++) {
            if (done % BLOCK_SECTORS == 0)
                unpack_block(decoder, block, min32(BLOCK_SECTORS, staged->keys - done));
            decoder->failed |= image->places.keys > IMAGE_MAX_SECTORS * IMAGE_SLIGHT_SHARE;
            if (!decoder->failed)
                delta_xor(bytes_of(image, run.start + i),
                          block + sector_bytes(done % BLOCK_SECTORS), 1);
        }
    free(block);
}

void image_decode(struct image *image, struct decoder *decoder, uint32_t volume_sectors,
                  struct stage_change *change)
{
    *change = (struct stage_change){0};
    decode_extents(decoder, &change->sectors, volume_sectors);
    decode_extents(decoder, &change->staged, volume_sectors);
    drop_departed(image, change);
    unpack_sectors(image, decoder, &change->staged);
    decode_extents(decoder, &image->deltas, volume_sectors);
}

uint64_t image_nvram_bytes(const struct image *image)
{
    return LOG_MIN_NVRAM_BYTES +
           image->places.keys * round_up(LOG_RECORD_HEADER_BYTES + MAX_DELTA_BYTES, 8);
}

static uint64_t restore_sector(struct log *log, uint32_t sector, const uint8_t *bytes,
                               bool is_delta)
{
    uint8_t payload[MAX_DELTA_BYTES];
    struct log_record record = {.kind = LOG_RAW,
                                .volume_sector = sector,
                                .count = 1,
                                .interval = LOG_CARRIED,
                                .payload = bytes,
                                .payload_bytes = SECTOR_BYTES};

    if (is_delta) {
        int length = LZ4_compress_default((const char *)bytes, (char *)payload + STAGE_BASE_BYTES,
                                          SECTOR_BYTES, sizeof payload - STAGE_BASE_BYTES);
        store64(payload, STAGE_ON_CARD);
        record.kind = LOG_DELTA;
        record.payload = payload;
        record.payload_bytes = STAGE_BASE_BYTES + (uint32_t)length;
    }
    log_append(log, &record, log_hash_payload(&record));
    return stage_source(record.position);
}

void image_restore(const struct image *image, struct log *log, struct extents *stage)
{
    extents_clear(stage);
    EXTENTS_ALL (run, &image->places)
        for (uint32_t i = 0; i < run.count; i++)
            extents_set(stage, run.start + i, 1,
                        restore_sector(log, run.start + i,
                                       image->sectors.items[run.value + i].bytes,
                                       extents_overlap(&image->deltas, run.start + i, 1)));
}

void image_free(struct image *image)
{
    extents_clear(&image->places);
    extents_clear(&image->unused);
    extents_clear(&image->deltas);
    ARRAY_FREE(&image->sectors);
}
