/*
 * The journal on the card: frames appended to an area of whole pages. docs/format.md gives the
 * bytes. Each page has a salted checksum and each frame a parity page, so a frame survives the loss
 * of any one page, be it torn, wrong or unreadable. No page is written twice; a full area is
 * replaced by a new one.
 */
#ifndef FATFTL_JOURNAL_FRAMES_H
#define FATFTL_JOURNAL_FRAMES_H

#include "base/codec.h"
#include "card/card.h"

#define FRAMES_MAX_RUNS 200U

struct frames {
    struct extents area; /* sector of the area to card sector */
    uint64_t salt;
    uint64_t next_number;
    uint32_t next_sector;  /* of the area */
    uint32_t prepared_end; /* likewise: see frames_prepare */
    uint32_t page_sectors;
};

/* What a frame of this payload takes. */
uint32_t frames_sectors(uint32_t page_sectors, size_t payload_bytes);

/* Needs room in the area. The caller flushes. */
int frames_append(struct frames *frames, struct card *card, const struct encoder *payload);

/* For when small frames come fast: keeps the card prepared (card_prepare) for the next ones. */
void frames_prepare(struct frames *frames, struct card *card);

/* Reads the next frame into `payload`. `*found` is false at the end of the journal. */
int frames_read(struct frames *frames, struct card *card, struct encoder *payload, bool *found);

#endif
