#include "card/layer.h"

#include "base/memory.h"

static struct card *below(struct card *card)
{
    return ((struct layer *)card)->below;
}

void *layer_new(size_t size_bytes, const struct card_ops *ops, struct card *below)
{
    struct layer *layer = memory_zeroed(1, size_bytes);

    *layer = (struct layer){.card = *below, .below = below};
    layer->card.ops = ops;
    return layer;
}

int layer_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    return below(card)->ops->read(below(card), buffer, length_bytes, offset);
}

int layer_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    return below(card)->ops->write(below(card), buffer, length_bytes, offset);
}

int layer_flush(struct card *card, const char *barrier)
{
    return below(card)->ops->flush(below(card), barrier);
}

void layer_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    card_discard(below(card), length_bytes, offset);
}

int layer_check_room(struct card *card, const struct report *report)
{
    return card_check_room(below(card), report);
}

int layer_start(struct card *card)
{
    return below(card)->ops->start ? below(card)->ops->start(below(card)) : 0;
}

void layer_close(struct card *card, bool undo)
{
    below(card)->ops->close(below(card), undo);
    free(card);
}
