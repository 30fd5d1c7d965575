/* A card that changes some operations of the one below it. These pass on the others. */
#ifndef FATFTL_CARD_LAYER_H
#define FATFTL_CARD_LAYER_H

#include "card/card.h"

/* The first member of the layer's own struct. */
struct layer {
    struct card card;
    struct card *below;
};

/* Allocates that struct, of `size_bytes` and zeroed, as a card that looks like `below`. */
void *layer_new(size_t size_bytes, const struct card_ops *ops, struct card *below);

int layer_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset);
int layer_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset);
int layer_flush(struct card *card, const char *barrier);
void layer_discard(struct card *card, uint64_t length_bytes, uint64_t offset);
int layer_check_room(struct card *card, const struct report *report);
int layer_start(struct card *card);

/* Closes the card below, and frees the layer. */
void layer_close(struct card *card, bool undo);

#endif
