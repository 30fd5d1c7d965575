/*
 * The label that makes a card a member of an array.
 *
 * Round the member's size down to 64 KiB: the last two blocks of 64 KiB are slots, the first for
 * odd generations and the second for even ones, so that a page destroyed while it is programmed
 * leaves the generation before. Each half of a slot begins with a copy of the label, so that one
 * bad sector costs nothing; release 1.0 wrote only the first. Of the valid copies, those of the
 * array that has most of them count, and of those the highest generation. A copy is padded with
 * zeros to a page, and is little-endian:
 *
 *      0  8  magic, "FATFTLAR"
 *      8  4  version, 1
 *     12  4  index of this member, from 0
 *     16  4  count of members, 2 to 16
 *     20  4  page bytes
 *     24  4  unit bytes, of one member
 *     28  4  chunk bytes: chunk n of the array is chunk n / count of member n % count
 *     32  8  data bytes of each member, from its start: whole units
 *     40  8  identity of the array
 *     48  8  generation, from 1
 *     56  8  XXH3-64 of the bytes above, seeded with the copy's offset on the member
 *
 * Every version keeps the magic, the version and the checksum where they are. The seed keeps the
 * image of a member, stored in a volume, from passing for the label of the card under it.
 *
 * A step writes the next generation to all members and flushes them all, so a cut leaves them at
 * most one apart. A run takes two steps before it writes data and two more when it closes: a member
 * that missed any of them is two or more behind, and out of date. Only a copy that was taken during
 * a run which then never closed cannot be told from the member itself.
 */
#ifndef FATFTL_CARD_LABEL_H
#define FATFTL_CARD_LABEL_H

#include "card/card.h"

#define ARRAY_MAX_MEMBERS 16

#define LABEL_VERSION 1
#define LABEL_BARRIER "array label"
#define LABEL_SLOT_BYTES ((uint64_t)CARD_MAX_PAGE_BYTES)
#define LABEL_AREA_BYTES (2 * LABEL_SLOT_BYTES)

struct label {
    uint32_t version;
    uint32_t index;
    uint32_t count;
    uint32_t page_bytes;
    uint32_t unit_bytes;
    uint32_t chunk_bytes;
    uint64_t data_bytes;
    uint64_t identity;
    uint64_t generation; /* 0 if the card has no label */
};

/* Where the slots begin; 0 if the card is too small for them. */
uint64_t label_area_offset(const struct card *card);

/*
 * The fields are as found: the checksum matched, but they may make no sense. Fails only if it found
 * no label, and more was unreadable than one bad page explains.
 */
int label_read(struct card *card, struct label *label);

/* Writes both copies, and fails if either does. Does not flush. */
int label_write(struct card *card, const struct label *label);

/* For when that or its flush failed: writes and flushes each copy alone, and needs only one. */
int label_write_either(struct card *card, const struct label *label);

/* Given one copy of `label`, adds the other if it is missing and the card allows. Does not flush.
 */
void label_complete(struct card *card, const struct label *label);

/* Erases all four copies, or three if one cannot be written. Flushes. */
int label_erase(struct card *card);

#endif
