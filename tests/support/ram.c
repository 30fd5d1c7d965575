#include "tests/support/ram.h"

#include <assert.h>
#include <errno.h>

#include "base/bytes.h"
#include "base/memory.h"

static bool touches(const struct extents *sectors, size_t length_bytes, uint64_t offset)
{
    return extents_overlap(sectors, (uint32_t)(offset / SECTOR_BYTES),
                           (uint32_t)(length_bytes / SECTOR_BYTES));
}

static int ram_card_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct ram_card *ram = (struct ram_card *)card;
    assert(length_bytes % SECTOR_BYTES == 0 && offset % SECTOR_BYTES == 0);
    if (touches(&ram->unreadable, length_bytes, offset))
        return -EIO;
    pthread_mutex_lock(&ram->lock);
    sparse_read(&ram->bytes, buffer, length_bytes, offset);
    pthread_mutex_unlock(&ram->lock);
    return 0;
}

static int ram_card_write(struct card *card, const void *buffer, size_t length_bytes,
                          uint64_t offset)
{
    struct ram_card *ram = (struct ram_card *)card;
    assert(length_bytes % card->page_bytes == 0 && offset % card->page_bytes == 0);
    if (ram->failing_offset && offset >= ram->failing_offset)
        return -ENOSPC;
    if (touches(&ram->unwritable, length_bytes, offset))
        return -EIO;
    pthread_mutex_lock(&ram->lock);
    sparse_write(&ram->bytes, buffer, length_bytes, offset);
    ram->written_bytes += length_bytes;
    pthread_mutex_unlock(&ram->lock);
    return 0;
}

static int ram_card_flush(struct card *card, const char *barrier)
{
    struct ram_card *ram = (struct ram_card *)card;

    (void)barrier;
    pthread_mutex_lock(&ram->lock);
    ram->flushes++;
    pthread_mutex_unlock(&ram->lock);
    return 0;
}

static void ram_card_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct ram_card *ram = (struct ram_card *)card;
    assert(length_bytes % card->page_bytes == 0 && offset % card->page_bytes == 0);
    pthread_mutex_lock(&ram->lock);
    sparse_zero(&ram->bytes, length_bytes, offset);
    ram->discarded_bytes += length_bytes;
    pthread_mutex_unlock(&ram->lock);
}

static void ram_card_close(struct card *card, bool undo)
{
    struct ram_card *ram = (struct ram_card *)card;
    (void)undo;
    sparse_free(&ram->bytes);
    extents_clear(&ram->unreadable);
    extents_clear(&ram->unwritable);
    pthread_mutex_destroy(&ram->lock);
}

void ram_card_init(struct ram_card *card, uint64_t size_bytes, uint32_t page_bytes,
                   uint32_t unit_bytes)
{
    static const struct card_ops ops = {.read = ram_card_read,
                                        .write = ram_card_write,
                                        .flush = ram_card_flush,
                                        .discard = ram_card_discard,
                                        .close = ram_card_close};
    *card = (struct ram_card){.card = {.ops = &ops,
                                       .name = "card",
                                       .size_bytes = size_bytes,
                                       .page_bytes = page_bytes,
                                       .unit_bytes = unit_bytes,
                                       .members = 1}};
    pthread_mutex_init(&card->lock, NULL);
    sparse_init(&card->bytes, size_bytes);
}

static int ram_nvram_persist(struct nvram *nvram, size_t offset, size_t length_bytes,
                             const char *barrier)
{
    struct ram_nvram *ram = (struct ram_nvram *)nvram;
    (void)barrier;
    assert(offset <= nvram->size_bytes && length_bytes <= nvram->size_bytes - offset);
    ram->persisted_bytes += length_bytes;
    return ram->is_failing ? -EIO : 0;
}

static int ram_nvram_set_aside(struct nvram *nvram)
{
    ((struct ram_nvram *)nvram)->set_aside_count++;
    free(nvram->bytes);
    nvram->size_bytes = max64(nvram->size_bytes, 64 * KIB);
    nvram->bytes = memory_zeroed(nvram->size_bytes, 1);
    return 0;
}

static void ram_nvram_close(struct nvram *nvram, bool undo)
{
    (void)undo;
    free(nvram->bytes);
}

void ram_nvram_init(struct ram_nvram *nvram, size_t size_bytes)
{
    static const struct nvram_ops ops = {
        .persist = ram_nvram_persist, .set_aside = ram_nvram_set_aside, .close = ram_nvram_close};
    *nvram = (struct ram_nvram){.nvram = {.ops = &ops,
                                          .name = "nvram",
                                          .bytes = memory_zeroed(size_bytes, 1),
                                          .size_bytes = size_bytes}};
}
