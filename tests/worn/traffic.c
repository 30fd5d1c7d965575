#include "tests/worn/traffic.h"

#include "base/bytes.h"

static int note_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct traffic *traffic = (struct traffic *)card->ops;

    for (uint64_t at = offset; at < offset + length_bytes; at += SECTOR_BYTES) {
        uint32_t sector = (uint32_t)(at / SECTOR_BYTES);
        extents_add(&traffic->read, sector, 1);
        if (!extents_overlap(&traffic->written, sector, 1))
            extents_add(&traffic->read_as_found, sector, 1);
    }
    return traffic->below->read(card, buffer, length_bytes, offset);
}

static int note_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct traffic *traffic = (struct traffic *)card->ops;

    extents_add(&traffic->written, (uint32_t)(offset / SECTOR_BYTES),
                (uint32_t)(length_bytes / SECTOR_BYTES));
    return traffic->below->write(card, buffer, length_bytes, offset);
}

void traffic_watch(struct traffic *traffic, struct card *card)
{
    traffic->below = card->ops;
    traffic->ops = *card->ops;
    traffic->ops.read = note_read;
    traffic->ops.write = note_write;
    card->ops = &traffic->ops;
}

void traffic_free(struct traffic *traffic)
{
    extents_clear(&traffic->read);
    extents_clear(&traffic->written);
    extents_clear(&traffic->read_as_found);
}
