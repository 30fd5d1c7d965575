#include "card/large_sectors.h"

#include "base/bytes.h"
#include "base/memory.h"
#include "base/size.h"
#include "card/layer.h"

struct large_sectors {
    struct layer layer;
    struct report report;
    bool has_warned; /* only the writing thread uses it */
};

/* The card's own sectors around a request. */
struct span {
    uint8_t *bytes; /* to free() */
    size_t length_bytes;
    uint64_t offset;
};

static bool is_whole(const struct card *card, size_t length_bytes, uint64_t offset)
{
    return length_bytes % card->sector_bytes == 0 && offset % card->sector_bytes == 0;
}

static int read_around(struct card *card, struct span *span, size_t length_bytes, uint64_t offset)
{
    span->offset = offset - offset % card->sector_bytes;
    span->length_bytes =
        (size_t)(round_up(offset + length_bytes, card->sector_bytes) - span->offset);
    span->bytes = memory_resize(NULL, span->length_bytes, 1);
    return layer_read(card, span->bytes, span->length_bytes, span->offset);
}

static int large_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct span span;

    if (is_whole(card, length_bytes, offset))
        return layer_read(card, buffer, length_bytes, offset);
    int error = read_around(card, &span, length_bytes, offset);
    if (!error)
        memcpy(buffer, span.bytes + (offset - span.offset), length_bytes);
    free(span.bytes);
    return error;
}

static int large_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct large_sectors *self = (struct large_sectors *)card;
    struct span span;

    if (is_whole(card, length_bytes, offset))
        return layer_write(card, buffer, length_bytes, offset);
    if (!self->has_warned)
        report_notice(&self->report,
                      "%s: its sectors of %s are larger than the page size that it was given, so "
                      "a power cut can damage a page beside the one being written; when you next "
                      "format it, leave the page size out",
                      card->name, size_format(card->sector_bytes).text);
    self->has_warned = true;
    int error = read_around(card, &span, length_bytes, offset);
    if (!error) {
        memcpy(span.bytes + (offset - span.offset), buffer, length_bytes);
        error = layer_write(card, span.bytes, span.length_bytes, span.offset);
    }
    free(span.bytes);
    return error;
}

static void large_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    uint64_t start = round_up(offset, card->sector_bytes);
    uint64_t end = (offset + length_bytes) / card->sector_bytes * card->sector_bytes;

    if (start < end)
        layer_discard(card, end - start, start);
}

static const struct card_ops large_ops = {
    .read = large_read,
    .write = large_write,
    .flush = layer_flush,
    .discard = large_discard,
    .check_room = layer_check_room,
    .start = layer_start,
    .close = layer_close,
};

struct card *large_sectors_adapt(struct card *below, const struct report *report)
{
    if (below->sector_bytes <= SECTOR_BYTES)
        return below;

    struct large_sectors *self = layer_new(sizeof *self, &large_ops, below);
    struct card *card = &self->layer.card;
    self->report = *report;
    card->size_bytes -= card->size_bytes % card->sector_bytes;
    if (card->sector_bytes > max32(card->page_bytes, CARD_DEFAULT_PAGE_BYTES))
        card->page_bytes = card->sector_bytes;
    return card;
}
