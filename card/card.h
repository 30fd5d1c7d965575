/*
 * The card: a file, a block device, an NBD export or a striped array of them, behind one table of
 * operations. Tests put a power-cut model here and benchmarks a flash model.
 *
 * Reads may come from many threads at once, beside one thread that writes, flushes and discards.
 * Reads are whole sectors of 512 bytes, whatever the card's own are; writes are whole, aligned
 * pages. A card returns -ENOSPC or -EIO, and reports each fault once, however often it is met.
 * After a failed flush, anything written since the last good one may be lost, and the caller writes
 * it again. A card that failed may work again later.
 */
#ifndef FATFTL_CARD_CARD_H
#define FATFTL_CARD_CARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/report.h"

struct card;

struct card_ops {
    int (*read)(struct card *card, void *buffer, size_t length_bytes, uint64_t offset);
    int (*write)(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset);
    /* Makes every completed write durable. `barrier` names the call site, for the power-cut model.
     */
    int (*flush)(struct card *card, const char *barrier);
    /* Each is null, or see card_discard, card_prepare and card_check_room. */
    void (*discard)(struct card *card, uint64_t length_bytes, uint64_t offset);
    void (*prepare)(struct card *card, uint64_t length_bytes, uint64_t offset);
    int (*check_room)(struct card *card, const struct report *report);
    /* Null, or see card_confirm. */
    int (*confirm)(struct card *card);
    /* Null, or starts the threads that make the card faster. It works without them. */
    int (*start)(struct card *card);
    /* With `undo`, also removes the files that opening created. */
    void (*close)(struct card *card, bool undo);
};

struct card {
    const struct card_ops *ops;
    const char *name; /* for messages */
    const char *path; /* if it is a regular file, or the first member of an array is; else null */
    uint64_t size_bytes;
    uint64_t device_offset_bytes; /* where a partition's device begins on its disk; else 0 */
    uint32_t sector_bytes;        /* the device's logical sector; 0 if unknown, as for a file */
    uint32_t page_bytes;          /* what the device says of itself; 0 if it does not */
    uint32_t unit_bytes;          /* likewise; of an array, one unit of every member together */
    uint32_t members;             /* 1 unless it is an array */
};

struct card_options {
    bool read_only;
    bool force;            /* make a new array of members that hold something else */
    uint64_t create_bytes; /* if not 0, missing files are created, sparse, to give this size */
    uint32_t page_bytes;   /* of one member of a new array; 0 for the device's own or the default */
    uint32_t unit_bytes;   /* likewise */
    int timeout_ms;        /* how long an NBD server may stay silent; 0 for the default */
    struct report report;
};

#define CARD_DEFAULT_TIMEOUT_MS 60000
#define CARD_DEFAULT_PAGE_BYTES (8U << 10)
#define CARD_DEFAULT_UNIT_BYTES (4U << 20)
#define CARD_MIN_PAGE_BYTES (2U << 10)
#define CARD_MAX_PAGE_BYTES (64U << 10)

/* A power of two from 2K to 64K. */
bool card_page_is_valid(uint64_t page_bytes);

/* A multiple of the page from 32K to 256M. */
bool card_unit_is_valid(uint64_t unit_bytes, uint32_t page_bytes);

/*
 * Tells the card that whole pages are no longer needed: a hole in a file that was sparse, a discard
 * to a device, a TRIM to a server. They may read as anything from then on, also after a power cut
 * and with no flush. It is only advice, so it cannot fail.
 */
static inline void card_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    if (card->ops->discard && length_bytes)
        card->ops->discard(card, length_bytes, offset);
}

/*
 * Tells the card that free pages are about to be written a few at a time, each with a flush. A
 * sparse file fills its holes there, or every such flush would also write the host's own tables.
 * They read as before. It is only advice, so it cannot fail.
 */
static inline void card_prepare(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    if (card->ops->prepare && length_bytes)
        card->ops->prepare(card, length_bytes, offset);
}

/*
 * Refuses a device or an NBD export, alone or in an array, that has less room than it claims, and
 * reports its real size. It writes to the card and puts back what was there (card/room.h), so it is
 * only for a card that is about to be formatted.
 */
static inline int card_check_room(struct card *card, const struct report *report)
{
    return card->ops->check_room ? card->ops->check_room(card, report) : 0;
}

/* Before bytes that are not as expected count as damage: -EIO if another card may have given them.
 */
static inline int card_confirm(struct card *card)
{
    return card->ops->confirm ? card->ops->confirm(card) : 0;
}

#endif
