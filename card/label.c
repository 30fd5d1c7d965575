#include "card/label.h"

#include <xxhash.h>

#include "base/bytes.h"
#include "base/memory.h"

#define CHECKSUM_AT 56

static const uint8_t magic[8] = {'F', 'A', 'T', 'F', 'T', 'L', 'A', 'R'};

uint64_t label_area_offset(const struct card *card)
{
    uint64_t end = card->size_bytes - card->size_bytes % LABEL_SLOT_BYTES;

    return end > LABEL_AREA_BYTES ? end - LABEL_AREA_BYTES : 0;
}

static uint64_t slot_offset(const struct card *card, uint64_t generation)
{
    return label_area_offset(card) + (generation % 2 ? 0 : LABEL_SLOT_BYTES);
}

static void encode(uint8_t *bytes, const struct label *label, uint64_t offset)
{
    memcpy(bytes, magic, sizeof magic);
    store32(bytes + 8, label->version);
    store32(bytes + 12, label->index);
    store32(bytes + 16, label->count);
    store32(bytes + 20, label->page_bytes);
    store32(bytes + 24, label->unit_bytes);
    store32(bytes + 28, label->chunk_bytes);
    store64(bytes + 32, label->data_bytes);
    store64(bytes + 40, label->identity);
    store64(bytes + 48, label->generation);
    store64(bytes + CHECKSUM_AT, XXH3_64bits_withSeed(bytes, CHECKSUM_AT, offset));
}

static struct label decode(const uint8_t *bytes, uint64_t offset)
{
    if (memcmp(bytes, magic, sizeof magic) != 0 ||
        load64(bytes + CHECKSUM_AT) != XXH3_64bits_withSeed(bytes, CHECKSUM_AT, offset))
        return (struct label){0};
    return (struct label){
        .version = load32(bytes + 8),
        .index = load32(bytes + 12),
        .count = load32(bytes + 16),
        .page_bytes = load32(bytes + 20),
        .unit_bytes = load32(bytes + 24),
        .chunk_bytes = load32(bytes + 28),
        .data_bytes = load64(bytes + 32),
        .identity = load64(bytes + 40),
        .generation = load64(bytes + 48),
    };
}

int label_read(struct card *card, struct label *label)
{
    *label = (struct label){0};
    if (!label_area_offset(card))
        return 0;
    for (unsigned parity = 0; parity < 2; parity++) {
        uint8_t sector[SECTOR_BYTES];
        uint64_t offset = slot_offset(card, parity);
        int error = card->ops->read(card, sector, sizeof sector, offset);
        if (error)
            return error;
        struct label found = decode(sector, offset);
        if (found.generation > label->generation)
            *label = found;
    }
    return 0;
}

int label_write(struct card *card, const struct label *label)
{
    uint8_t *page = memory_zeroed(1, label->page_bytes);
    uint64_t offset = slot_offset(card, label->generation);

    encode(page, label, offset);
    int error = card->ops->write(card, page, label->page_bytes, offset);
    free(page);
    return error;
}

int label_erase(struct card *card)
{
    uint8_t *zeros = memory_zeroed(1, LABEL_AREA_BYTES);

    int error = card->ops->write(card, zeros, LABEL_AREA_BYTES, label_area_offset(card));
    free(zeros);
    return error;
}
