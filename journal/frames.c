#include "journal/frames.h"

#include <errno.h>

#include "base/bytes.h"
#include "base/hash.h"

/* A frame is written in pieces, or a large card's snapshot would be in memory twice. */
#define WRITE_SECTORS 512U

#define PREPARED_SECTORS 2048U

enum {
    PAGE_LENGTH = 8, /* of the frame's payload */
    PAGE_BODY = 16,
    PARITY_STEP = 16,
};

uint32_t frames_sectors(uint32_t page_sectors, size_t payload_bytes)
{
    return ((uint32_t)divide_up(payload_bytes, sector_bytes(page_sectors) - PAGE_BODY) + 1) *
           page_sectors;
}

static uint64_t checksum(const struct frames *frames, const uint8_t *page, uint32_t index)
{
    return hash_bulk_seeded(page + PAGE_LENGTH, sector_bytes(frames->page_sectors) - PAGE_LENGTH,
                            frames->salt + (frames->next_number << 32) + index);
}

/* A body is whole steps, and compilers vectorise an inner loop of fixed length at -O2. */
static void add_to_parity(uint8_t *restrict parity, const uint8_t *restrict body, size_t length)
{
    for (size_t at = 0; at < length; at += PARITY_STEP)
        for (size_t i = 0; i < PARITY_STEP; i++)
            parity[at + i] ^= body[at + i];
}

/* `parity` is that of the pages before this one. */
static void encode_page(const struct frames *frames, const struct encoder *payload, uint32_t index,
                        uint8_t *page, uint8_t *parity)
{
    size_t body_bytes = sector_bytes(frames->page_sectors) - PAGE_BODY;
    size_t done = index * body_bytes;

    if (done < payload->count) {
        size_t length = (size_t)min64(body_bytes, payload->count - done);
        memcpy(page + PAGE_BODY, payload->items + done, length);
        memset(page + PAGE_BODY + length, 0, body_bytes - length);
        add_to_parity(parity, page + PAGE_BODY, body_bytes);
    } else {
        memcpy(page + PAGE_BODY, parity, body_bytes);
    }
    store64(page + PAGE_LENGTH, payload->count);
    store64(page, checksum(frames, page, index));
}

static int write_area(const struct frames *frames, struct card *card, const uint8_t *bytes,
                      uint32_t start, uint32_t count)
{
    int error = 0;

    EXTENTS_EACH (run, &frames->area, start, start + count)
        if (!error)
            error = card->ops->write(card, bytes + sector_bytes(run.start - start),
                                     sector_bytes(run.count), run.value * SECTOR_BYTES);
    return error;
}

int frames_append(struct frames *frames, struct card *card, const struct encoder *payload)
{
    uint32_t size = frames->page_sectors;
    uint32_t sectors = frames_sectors(size, payload->count);
    uint8_t *pages = memory_resize(NULL, min32(sectors, WRITE_SECTORS), SECTOR_BYTES);
    uint8_t *parity = memory_zeroed(size, SECTOR_BYTES);
    int error = 0;

    for (uint32_t done = 0, count; done < sectors && !error; done += count) {
        count = min32(sectors - done, WRITE_SECTORS);
        for (uint32_t at = 0; at < count; at += size)
            encode_page(frames, payload, (done + at) / size, pages + sector_bytes(at), parity);
        error = write_area(frames, card, pages, frames->next_sector + done, count);
    }
    frames->next_sector += sectors;
    frames->next_number++;
    free(parity);
    free(pages);
    return error;
}

void frames_prepare(struct frames *frames, struct card *card)
{
    if (frames->next_sector < frames->prepared_end)
        return;
    frames->prepared_end = frames->next_sector + PREPARED_SECTORS;
    EXTENTS_EACH (run, &frames->area, frames->next_sector, frames->prepared_end)
        card_prepare(card, sector_bytes(run.count), run.value * SECTOR_BYTES);
}

/* Reads a page of the next frame. `*length` is the payload's, or 0 if the page is no good. */
static int read_page(const struct frames *frames, struct card *card, uint32_t index, uint8_t *page,
                     uint64_t *length)
{
    uint64_t sector;

    *length = 0;
    if (!extents_get(&frames->area, frames->next_sector + index * frames->page_sectors, &sector))
        return 0;
    int error =
        card->ops->read(card, page, sector_bytes(frames->page_sectors), sector * SECTOR_BYTES);
    if (!error && load64(page) == checksum(frames, page, index) &&
        load64(page + PAGE_LENGTH) < sector_offset(frames->area.keys - frames->next_sector))
        *length = load64(page + PAGE_LENGTH);
    return error;
}

int frames_read(struct frames *frames, struct card *card, struct encoder *payload, bool *found)
{
    size_t body_bytes = sector_bytes(frames->page_sectors) - PAGE_BODY;
    uint8_t *page = memory_zeroed(frames->page_sectors, SECTOR_BYTES);
    uint8_t *parity = memory_zeroed(body_bytes, 1);
    uint32_t count = 2;
    uint32_t lost = 0;
    uint32_t lost_index = 0;
    uint32_t unreadable = 0;

    payload->count = 0;
    for (uint32_t i = 0; i < count && lost < 2; i++) {
        uint64_t length;
        unreadable += read_page(frames, card, i, page, &length) != 0;
        if (length && !payload->count) {
            payload->count = (size_t)length;
            count = frames_sectors(frames->page_sectors, payload->count) / frames->page_sectors;
            payload->items =
                memory_reserve(payload->items, &payload->capacity, count * body_bytes, 1);
        }
        if (length && length == payload->count) {
            memcpy(payload->items + i * body_bytes, page + PAGE_BODY, body_bytes);
            add_to_parity(parity, page + PAGE_BODY, body_bytes);
        } else {
            lost++;
            lost_index = i;
        }
    }
    *found = lost < 2 && count * frames->page_sectors <= frames->area.keys - frames->next_sector;
    if (*found) {
        if (lost)
            memcpy(payload->items + lost_index * body_bytes, parity, body_bytes);
        frames->next_sector += count * frames->page_sectors;
        frames->next_number++;
    }
    free(parity);
    free(page);
    /* A card that cannot be read at all must not pass for the end of the journal. */
    return unreadable < 2 ? 0 : -EIO;
}
