#include "card/label.h"

#include <errno.h>
#include <xxhash.h>

#include "base/bytes.h"
#include "base/memory.h"

#define CHECKSUM_AT 56
#define COPIES 4
#define COPY_BYTES ((size_t)LABEL_AREA_BYTES / COPIES)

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

static int read_copy(struct card *card, uint64_t offset, struct label *label)
{
    uint8_t sector[SECTOR_BYTES];
    int error = card->ops->read(card, sector, sizeof sector, offset);

    *label = error ? (struct label){0} : decode(sector, offset);
    return error;
}

/* A sector that cannot be written may still hold the label of an earlier array. */
static struct label elect(const struct label copies[COPIES])
{
    struct label best = {0};
    unsigned best_votes = 0;

    for (const struct label *copy = copies; copy < copies + COPIES; copy++) {
        unsigned votes = 0;
        for (size_t i = 0; i < COPIES; i++)
            votes +=
                copy->generation && copies[i].generation && copies[i].identity == copy->identity;
        if (votes > best_votes || (votes == best_votes && copy->generation > best.generation)) {
            best = *copy;
            best_votes = votes;
        }
    }
    return best;
}

int label_read(struct card *card, struct label *label)
{
    struct label copies[COPIES] = {0};
    uint64_t area = label_area_offset(card);
    unsigned unreadable = 0;

    for (size_t i = 0; area && i < COPIES; i++)
        unreadable += read_copy(card, area + i * COPY_BYTES, &copies[i]) != 0;
    *label = elect(copies);
    return !label->generation && unreadable > COPIES / 2 ? -EIO : 0;
}

/* With the copy or copies that fall in these bytes, or only zeros if `label` is null. */
static int write_copies(struct card *card, const struct label *label, size_t length_bytes,
                        uint64_t offset)
{
    uint8_t *bytes = memory_zeroed(1, length_bytes);

    for (size_t at = 0; label && at < length_bytes; at += COPY_BYTES)
        encode(bytes + at, label, offset + at);
    int error = card->ops->write(card, bytes, length_bytes, offset);
    free(bytes);
    return error;
}

static int write_durably(struct card *card, const struct label *label, size_t length_bytes,
                         uint64_t offset)
{
    int error = write_copies(card, label, length_bytes, offset);

    return error ? error : card->ops->flush(card, LABEL_BARRIER);
}

int label_write(struct card *card, const struct label *label)
{
    uint64_t slot = slot_offset(card, label->generation);
    int error = 0;

    for (uint64_t at = 0; !error && at < LABEL_SLOT_BYTES;
         at += max64(COPY_BYTES, label->page_bytes))
        error = write_copies(card, label, label->page_bytes, slot + at);
    return error;
}

/* Here alone a card may see half a page: one of 64 KiB, with a bad sector in its other half. */
int label_write_either(struct card *card, const struct label *label)
{
    uint64_t slot = slot_offset(card, label->generation);
    size_t length = (size_t)min64(COPY_BYTES, label->page_bytes);

    int first = write_durably(card, label, length, slot);
    int second = write_durably(card, label, length, slot + COPY_BYTES);
    return first ? second : 0;
}

void label_complete(struct card *card, const struct label *label)
{
    uint64_t slot = slot_offset(card, label->generation);
    struct label found;

    /* Where the two share a page, writing one would put the other at risk. */
    for (size_t at = 0; label->page_bytes <= COPY_BYTES && at < LABEL_SLOT_BYTES; at += COPY_BYTES)
        if (read_copy(card, slot + at, &found) == 0 &&
            (found.identity != label->identity || found.generation != label->generation))
            (void)write_copies(card, label, label->page_bytes, slot + at);
}

int label_erase(struct card *card)
{
    uint64_t area = label_area_offset(card);
    unsigned unwritable = 0;

    int error = write_durably(card, NULL, LABEL_AREA_BYTES, area);
    for (size_t i = 0; error && i < COPIES; i++)
        unwritable += write_durably(card, NULL, COPY_BYTES, area + i * COPY_BYTES) != 0;
    return unwritable > 1 ? error : 0;
}
