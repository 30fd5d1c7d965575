#include "ftl/health/twins.h"

void twins_init(struct twins *twins)
{
    *twins = (struct twins){0};
    pthread_mutex_init(&twins->lock, NULL);
}

void twins_free(struct twins *twins)
{
    extents_clear(&twins->pages);
    extents_clear(&twins->unsaved);
    extents_clear(&twins->freed);
    extents_clear(&twins->ailing);
    pthread_mutex_destroy(&twins->lock);
}

void twins_set(struct twins *twins, uint32_t page, struct twin twin)
{
    pthread_mutex_lock(&twins->lock);
    extents_set(&twins->pages, page, 1, extent_tagged(twin.hash, twin.page));
    extents_add(&twins->unsaved, page, 1);
    pthread_mutex_unlock(&twins->lock);
}

bool twins_get(struct twins *twins, uint32_t page, struct twin *twin)
{
    uint64_t value = 0;

    pthread_mutex_lock(&twins->lock);
    bool found = extents_get(&twins->pages, page, &value);
    pthread_mutex_unlock(&twins->lock);
    *twin = (struct twin){(uint32_t)value, extent_tag(value)};
    return found;
}

bool twins_overlap(struct twins *twins, uint32_t page, uint32_t count)
{
    pthread_mutex_lock(&twins->lock);
    bool overlaps = extents_overlap(&twins->pages, page, count);
    pthread_mutex_unlock(&twins->lock);
    return overlaps;
}

void twins_drop(struct twins *twins, uint32_t page, uint32_t count)
{
    pthread_mutex_lock(&twins->lock);
    EXTENTS_EACH (run, &twins->pages, page, page + count) {
        extents_add(&twins->freed, (uint32_t)run.value, run.count);
        extents_add(&twins->unsaved, run.start, run.count);
        extents_remove(&twins->pages, run.start, run.count);
    }
    pthread_mutex_unlock(&twins->lock);
}

struct extents twins_list(struct twins *twins)
{
    struct extents copy = {0};

    pthread_mutex_lock(&twins->lock);
    extents_merge(&copy, &twins->pages);
    pthread_mutex_unlock(&twins->lock);
    return copy;
}

void twins_note_ailing(struct twins *twins, uint32_t page)
{
    pthread_mutex_lock(&twins->lock);
    extents_add(&twins->ailing, page, 1);
    pthread_mutex_unlock(&twins->lock);
}

static struct extents take(struct twins *twins, struct extents *set)
{
    pthread_mutex_lock(&twins->lock);
    struct extents taken = extents_take(set);
    pthread_mutex_unlock(&twins->lock);
    return taken;
}

struct extents twins_take_ailing(struct twins *twins)
{
    return take(twins, &twins->ailing);
}

struct extents twins_take_freed(struct twins *twins)
{
    return take(twins, &twins->freed);
}

void twins_encode(struct twins *twins, struct encoder *encoder, bool is_snapshot)
{
    pthread_mutex_lock(&twins->lock);
    encode_changes(encoder, &twins->pages, &twins->unsaved, is_snapshot);
    extents_clear(&twins->unsaved);
    pthread_mutex_unlock(&twins->lock);
}

void twins_decode(struct twins *twins, struct decoder *decoder, uint32_t first, uint32_t end)
{
    struct extents changed = {0};
    struct extents added = {0};

    decode_extents(decoder, &changed, end);
    decode_extents(decoder, &added, end);
    EXTENTS_ALL (run, &changed)
        extents_remove(&twins->pages, run.start, run.count);
    EXTENTS_ALL (run, &added)
        decoder->failed |=
            (uint32_t)run.value < first || (run.value & UINT32_MAX) + run.count > end;
    if (!decoder->failed)
        extents_merge(&twins->pages, &added);
    extents_clear(&changed);
    extents_clear(&added);
}
