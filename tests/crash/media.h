/*
 * Cards and an NVRAM that know what is not yet durable, and what a power cut can make of it.
 *
 * Each page written to a card since its last flush is applied, dropped, torn between sectors or
 * destroyed whole, in any order. Each cache line of the NVRAM that differs from what was last
 * persisted lands or does not. A kill loses nothing, and makes nothing durable either.
 */
#ifndef FATFTL_TESTS_CRASH_MEDIA_H
#define FATFTL_TESTS_CRASH_MEDIA_H

#include "base/memory.h"
#include "card/card.h"
#include "card/fault_log.h"
#include "nvram/nvram.h"
#include "tests/support/prng.h"
#include "tests/support/sparse.h"

#define MEDIA_MAX_CARDS 3

enum moment {
    MOMENT_REQUEST,    /* between two requests of the client */
    MOMENT_CARD_WRITE, /* as it completes */
    MOMENT_CARD_FLUSH, /* before it takes effect */
    MOMENT_PERSIST,    /* likewise */
    MOMENT_KINDS,
};

struct card_request {
    enum card_action action;
    uint64_t offset;
};

/* Called wherever a cut can fall. If it returns false for a barrier, the barrier does nothing. */
struct watcher {
    bool (*reach)(void *context, enum moment moment, const char *name);
    void *context;
    void (*wait)(void *context); /* a card takes its time over a request; may be null */
    bool (*fails)(void *context, struct card_request request); /* likewise */
};

struct media_shape {
    size_t cards;
    uint64_t card_bytes; /* of each */
    uint32_t page_bytes;
    size_t nvram_bytes;
};

struct unflushed_page {
    uint64_t offset;
    uint8_t *bytes;
};

struct destroyed_page {
    size_t card;
    uint64_t offset;
    uint8_t *bytes; /* a page of what it would hold, had it been spared; then one of its remains */
};

struct model_card {
    struct card card;
    struct media *media;
    struct sparse live;
    struct sparse durable;
    struct {
        ARRAY_OF(struct unflushed_page);
    } unflushed;
};

struct media {
    struct nvram nvram;
    uint8_t *durable_nvram;
    struct model_card cards[MEDIA_MAX_CARDS];
    struct media_shape shape;
    bool needs_nvram; /* from a start with flush=nvram, until a stop or one with flush=card */
    uint64_t unwritable_page; /* its offset on the first card, or 0 */
    struct watcher watcher;   /* none at first */
    struct {
        ARRAY_OF(struct destroyed_page);
    } destroyed; /* by the cuts that made these media, newest first */
};

/* Blank, except that the first card starts as `content` if that is given. */
struct media *media_new(struct media_shape shape, const struct sparse *content);
void media_free(struct media *media);

/* What the next start would find. `media` is not changed. */
struct media *media_after_kill(const struct media *media);
struct media *media_after_power_cut(const struct media *media, struct prng *prng);

void media_lose_nvram(struct media *media);

/* Undoes the destruction of a page, as far as nothing has been written there since. */
void media_restore(struct media *media, const struct destroyed_page *page);
void media_forget_destroyed(struct media *media);

#endif
