#include "host/blank.h"

#include <errno.h>

#include "base/bytes.h"
#include "card/open.h"

/* A card in use has a partition table, a boot sector or a superblock this near to its start. */
#define HEAD_BYTES MIB

int blank_refuse(const struct order *order, const struct report *report)
{
    struct card_options options = {.read_only = true, .report = *report};
    struct card *card;
    int error = card_open(&card, order->cards, order->card_count, &options);

    if (error)
        return error;
    size_t length_bytes = (size_t)min64(HEAD_BYTES, card->size_bytes / SECTOR_BYTES * SECTOR_BYTES);
    uint8_t *head = memory_zeroed(HEAD_BYTES, 1);
    /* What to make of a bad sector is for the server to say. */
    if (card->ops->read(card, head, length_bytes, 0) == 0 && bytes_zero(head, HEAD_BYTES))
        error = report_error(report, -ENOMEDIUM,
                             "%s: is blank; to format it, run: fatftl format --fat32 %s%s",
                             card->name, order->cards[0], order->card_count > 1 ? " ..." : "");
    free(head);
    card->ops->close(card, false);
    return error;
}
