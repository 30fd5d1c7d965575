#include "tests/crash/media.h"

#include <errno.h>

#include "base/bytes.h"
#include "tests/crash/verdict.h"

#define LINE_BYTES 64U

/* Most of the NVRAM is durable at any moment, so differences are sought in blocks first. */
#define BLOCK_BYTES 2048U

static bool reach(const struct media *media, enum moment moment, const char *name)
{
    return !media->watcher.reach || media->watcher.reach(media->watcher.context, moment, name);
}

static void take_time(const struct media *media)
{
    if (media->watcher.wait)
        media->watcher.wait(media->watcher.context);
}

static bool fails(struct card *card, enum card_action action, uint64_t offset)
{
    const struct watcher *watcher = &((struct model_card *)card)->media->watcher;

    return watcher->fails &&
           watcher->fails(watcher->context, (struct card_request){action, offset});
}

static void require_aligned(const struct card *card, size_t length_bytes, uint64_t offset,
                            uint32_t step)
{
    if (offset % step || length_bytes % step || offset + length_bytes > card->size_bytes)
        fail("promise 6: the card got a request for %zu bytes at %" PRIu64, length_bytes, offset);
}

static int model_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    require_aligned(card, length_bytes, offset, SECTOR_BYTES);
    if (fails(card, CARD_READ, offset))
        return -EIO;
    sparse_read(&((struct model_card *)card)->live, buffer, length_bytes, offset);
    take_time(((struct model_card *)card)->media);
    return 0;
}

static void keep_unflushed(struct model_card *model, const uint8_t *bytes, uint64_t offset)
{
    uint32_t page_bytes = model->media->shape.page_bytes;
    uint8_t *copy = memcpy(memory_resize(NULL, page_bytes, 1), bytes, page_bytes);

    ARRAY_PUSH(&model->unflushed, (struct unflushed_page){offset, copy});
}

static int model_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct model_card *model = (struct model_card *)card;
    uint32_t page_bytes = model->media->shape.page_bytes;

    require_aligned(card, length_bytes, offset, page_bytes);
    if (fails(card, CARD_WRITE, offset) ||
        (model->media->unwritable_page && model->media->unwritable_page - offset < length_bytes))
        return -EIO;
    sparse_write(&model->live, buffer, length_bytes, offset);
    for (size_t done = 0; done < length_bytes; done += page_bytes)
        keep_unflushed(model, (const uint8_t *)buffer + done, offset + done);
    reach(model->media, MOMENT_CARD_WRITE, "a card write");
    take_time(model->media);
    return 0;
}

static void forget_unflushed(struct model_card *model)
{
    ARRAY_EACH (page, &model->unflushed)
        free(page->bytes);
    ARRAY_FREE(&model->unflushed);
}

static int model_flush(struct card *card, const char *barrier)
{
    struct model_card *model = (struct model_card *)card;

    if (fails(card, CARD_FLUSH, 0)) {
        sparse_free(&model->live);
        sparse_clone(&model->live, &model->durable);
        forget_unflushed(model);
        return -EIO;
    }
    if (reach(model->media, MOMENT_CARD_FLUSH, barrier)) {
        sparse_free(&model->durable);
        sparse_clone(&model->durable, &model->live);
        forget_unflushed(model);
    }
    take_time(model->media);
    return 0;
}

/* An array closes its members, but they belong to the media. */
static void model_close(struct card *card, bool undo)
{
    (void)card;
    (void)undo;
}

static int model_persist(struct nvram *nvram, size_t offset, size_t length_bytes,
                         const char *barrier)
{
    struct media *media = (struct media *)nvram;
    size_t start = offset - offset % LINE_BYTES;
    size_t end = round_up(offset + length_bytes, LINE_BYTES);

    if (end > nvram->size_bytes)
        fail("\"%s\" persists bytes past the end of the NVRAM", barrier);
    if (reach(media, MOMENT_PERSIST, barrier) && length_bytes)
        memcpy(media->durable_nvram + start, nvram->bytes + start, end - start);
    return 0;
}

static int model_set_aside(struct nvram *nvram)
{
    media_lose_nvram((struct media *)nvram);
    return 0;
}

static const struct card_ops model_card_ops = {
    .read = model_read,
    .write = model_write,
    .flush = model_flush,
    .close = model_close,
};

static const struct nvram_ops model_nvram_ops = {
    .persist = model_persist,
    .set_aside = model_set_aside,
};

/* The content is left for the caller to fill in. */
static struct media *allocate(struct media_shape shape)
{
    static const char *const names[MEDIA_MAX_CARDS] = {"card", "card 2", "card 3"};
    struct media *media = memory_zeroed(1, sizeof *media);

    media->shape = shape;
    media->nvram = (struct nvram){.ops = &model_nvram_ops,
                                  .name = "nvram",
                                  .bytes = memory_resize(NULL, shape.nvram_bytes, 1),
                                  .size_bytes = shape.nvram_bytes};
    media->durable_nvram = memory_resize(NULL, shape.nvram_bytes, 1);
    for (size_t i = 0; i < shape.cards; i++) {
        media->cards[i].media = media;
        media->cards[i].card = (struct card){
            .ops = &model_card_ops, .name = names[i], .size_bytes = shape.card_bytes, .members = 1};
    }
    return media;
}

struct media *media_new(struct media_shape shape, const struct sparse *content)
{
    struct media *media = allocate(shape);

    media_lose_nvram(media);
    for (size_t i = 0; i < shape.cards; i++) {
        if (i == 0 && content)
            sparse_clone(&media->cards[i].live, content);
        else
            sparse_init(&media->cards[i].live, shape.card_bytes);
        sparse_clone(&media->cards[i].durable, &media->cards[i].live);
    }
    return media;
}

void media_forget_destroyed(struct media *media)
{
    ARRAY_EACH (page, &media->destroyed)
        free(page->bytes);
    ARRAY_FREE(&media->destroyed);
}

void media_free(struct media *media)
{
    media_forget_destroyed(media);
    for (size_t i = 0; i < media->shape.cards; i++) {
        forget_unflushed(&media->cards[i]);
        sparse_free(&media->cards[i].live);
        sparse_free(&media->cards[i].durable);
    }
    free(media->nvram.bytes);
    free(media->durable_nvram);
    free(media);
}

void media_lose_nvram(struct media *media)
{
    memset(media->nvram.bytes, 0, media->shape.nvram_bytes);
    memset(media->durable_nvram, 0, media->shape.nvram_bytes);
}

static void inherit_past(struct media *after, const struct media *media)
{
    size_t length = 2 * (size_t)media->shape.page_bytes;

    after->needs_nvram = media->needs_nvram;
    after->unwritable_page = media->unwritable_page;
    ARRAY_EACH (page, &media->destroyed) {
        uint8_t *copy = memcpy(memory_resize(NULL, length, 1), page->bytes, length);
        ARRAY_PUSH(&after->destroyed, (struct destroyed_page){page->card, page->offset, copy});
    }
}

void media_restore(struct media *media, const struct destroyed_page *page)
{
    struct sparse *live = &media->cards[page->card].live;
    uint8_t sector[SECTOR_BYTES];

    for (uint32_t at = 0; at < media->shape.page_bytes; at += SECTOR_BYTES) {
        sparse_read(live, sector, SECTOR_BYTES, page->offset + at);
        if (memcmp(sector, page->bytes + media->shape.page_bytes + at, SECTOR_BYTES) == 0)
            sparse_write(live, page->bytes + at, SECTOR_BYTES, page->offset + at);
    }
}

struct media *media_after_kill(const struct media *media)
{
    struct media *after = allocate(media->shape);

    inherit_past(after, media);
    memcpy(after->nvram.bytes, media->nvram.bytes, media->shape.nvram_bytes);
    memcpy(after->durable_nvram, media->durable_nvram, media->shape.nvram_bytes);
    for (size_t i = 0; i < media->shape.cards; i++) {
        sparse_clone(&after->cards[i].live, &media->cards[i].live);
        sparse_clone(&after->cards[i].durable, &media->cards[i].durable);
        ARRAY_EACH (page, &media->cards[i].unflushed)
            keep_unflushed(&after->cards[i], page->bytes, page->offset);
    }
    return after;
}

/* Nothing, everything and nearly everything find more faults than an even chance does. */
static unsigned draw_percent_landing(struct prng *prng)
{
    static const unsigned percents[] = {0, 0, 10, 50, 90, 98, 100, 100};

    return percents[prng_below(prng, sizeof percents / sizeof *percents)];
}

static void cut_nvram(struct media *after, const struct media *media, struct prng *prng)
{
    const uint8_t *live = media->nvram.bytes;
    uint8_t *landed = memcpy(after->durable_nvram, media->durable_nvram, media->shape.nvram_bytes);
    unsigned percent = draw_percent_landing(prng);

    for (size_t block = 0; percent && block < media->shape.nvram_bytes; block += BLOCK_BYTES) {
        if (memcmp(landed + block, live + block, BLOCK_BYTES) == 0)
            continue;
        for (size_t line = block; line < block + BLOCK_BYTES; line += LINE_BYTES)
            if (prng_percent(prng, percent))
                memcpy(landed + line, live + line, LINE_BYTES);
    }
    memcpy(after->nvram.bytes, landed, media->shape.nvram_bytes);
}

/* A failed program leaves noise, or what reads as erased. */
static void destroy_page(struct model_card *model, uint64_t offset, struct prng *prng)
{
    struct media *media = model->media;
    uint32_t page_bytes = media->shape.page_bytes;
    uint8_t *spared = memory_resize(NULL, 2, page_bytes);
    uint8_t *remains = spared + page_bytes;

    sparse_read(&model->durable, spared, page_bytes, offset);
    if (prng_percent(prng, 60))
        prng_fill(prng, remains, page_bytes);
    else
        memset(remains, prng_percent(prng, 50) ? 0xFF : 0, page_bytes);
    sparse_write(&model->durable, remains, page_bytes, offset);
    ARRAY_PUSH(&media->destroyed, (struct destroyed_page){0});
    memmove(media->destroyed.items + 1, media->destroyed.items,
            (media->destroyed.count - 1) * sizeof *media->destroyed.items);
    media->destroyed.items[0] =
        (struct destroyed_page){(size_t)(model - media->cards), offset, spared};
}

static void land_page(struct model_card *model, const struct unflushed_page *page, bool is_torn,
                      struct prng *prng)
{
    for (uint32_t at = 0; at < model->media->shape.page_bytes; at += SECTOR_BYTES)
        if (!is_torn || prng_percent(prng, 50))
            sparse_write(&model->durable, page->bytes + at, SECTOR_BYTES, page->offset + at);
}

/* A random order of `count` things, to free(). */
static size_t *draw_order(struct prng *prng, size_t count)
{
    size_t *order = memory_zeroed(count, sizeof *order);

    for (size_t i = 0; i < count; i++) {
        size_t other = prng_below(prng, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}

static void cut_card(struct model_card *after, const struct model_card *model, struct prng *prng)
{
    size_t count = model->unflushed.count;
    size_t *order = draw_order(prng, count);
    unsigned percent_landing = draw_percent_landing(prng);
    unsigned percent_torn = prng_percent(prng, 30) ? 40 : 0;

    sparse_clone(&after->durable, &model->durable);
    for (size_t i = 0; i < count; i++)
        if (prng_percent(prng, percent_landing))
            land_page(after, &model->unflushed.items[order[i]], prng_percent(prng, percent_torn),
                      prng);
    for (size_t i = 0; i < count && prng_percent(prng, 30); i++)
        destroy_page(after, model->unflushed.items[order[i]].offset, prng);
    sparse_clone(&after->live, &after->durable);
    free(order);
}

struct media *media_after_power_cut(const struct media *media, struct prng *prng)
{
    struct media *after = allocate(media->shape);

    cut_nvram(after, media, prng);
    for (size_t i = 0; i < media->shape.cards; i++)
        cut_card(&after->cards[i], &media->cards[i], prng);
    inherit_past(after, media);
    return after;
}
