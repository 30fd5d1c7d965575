#include "card/overlay.h"

#include <pthread.h>
#include <search.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "card/layer.h"

#define GROUP_SECTORS 128

/* Neighbouring sectors. Each is null until it is written. */
struct group {
    uint64_t number;
    const uint8_t *sectors[GROUP_SECTORS];
};

struct overlay {
    struct layer layer;
    pthread_mutex_t lock; /* guards `groups`; never held across a read of the card below */
    void *groups;         /* a tree of search.h, by number */
};

/* Stands for every sector that was written with zeros, as most of a new FAT is. */
static const uint8_t zeros[SECTOR_BYTES];

static int compare_groups(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a;
    uint64_t second = *(const uint64_t *)b;

    return (first > second) - (first < second);
}

static struct group *find_group(const struct overlay *overlay, uint64_t sector)
{
    struct group **found =
        tfind(&(uint64_t){sector / GROUP_SECTORS}, &overlay->groups, compare_groups);

    return found ? *found : NULL;
}

static const uint8_t *find_sector(const struct overlay *overlay, uint64_t sector)
{
    const struct group *group = find_group(overlay, sector);

    return group ? group->sectors[sector % GROUP_SECTORS] : NULL;
}

static void free_sector(const uint8_t *sector)
{
    if (sector != zeros)
        free((void *)sector);
}

static void keep_sector(struct overlay *overlay, uint64_t sector, const uint8_t *bytes)
{
    struct group *group = find_group(overlay, sector);

    if (!group) {
        group = memory_zeroed(1, sizeof *group);
        group->number = sector / GROUP_SECTORS;
        /* As base/memory.h does when memory runs out. */
        if (!tsearch(group, &overlay->groups, compare_groups))
            abort();
    }
    free_sector(group->sectors[sector % GROUP_SECTORS]);
    group->sectors[sector % GROUP_SECTORS] =
        bytes_zero(bytes, SECTOR_BYTES)
            ? zeros
            : memcpy(memory_resize(NULL, SECTOR_BYTES, 1), bytes, SECTOR_BYTES);
}

/* Only what was never written is read from below, where a sector that was may be unreadable. */
static int overlay_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct overlay *overlay = (struct overlay *)card;
    uint8_t *into = buffer;
    int error = 0;

    for (size_t end = 0; !error && end < length_bytes;) {
        const uint8_t *kept;
        pthread_mutex_lock(&overlay->lock);
        for (; end < length_bytes && (kept = find_sector(overlay, (offset + end) / SECTOR_BYTES));
             end += SECTOR_BYTES)
            memcpy(into + end, kept, SECTOR_BYTES);
        size_t gap = end;
        while (end < length_bytes && !find_sector(overlay, (offset + end) / SECTOR_BYTES))
            end += SECTOR_BYTES;
        pthread_mutex_unlock(&overlay->lock);
        if (gap < end)
            error = layer_read(card, into + gap, end - gap, offset + gap);
    }
    return error;
}

static int overlay_write(struct card *card, const void *buffer, size_t length_bytes,
                         uint64_t offset)
{
    struct overlay *overlay = (struct overlay *)card;

    pthread_mutex_lock(&overlay->lock);
    for (size_t at = 0; at < length_bytes; at += SECTOR_BYTES)
        keep_sector(overlay, (offset + at) / SECTOR_BYTES, (const uint8_t *)buffer + at);
    pthread_mutex_unlock(&overlay->lock);
    return 0;
}

static int overlay_flush(struct card *card, const char *barrier)
{
    (void)card, (void)barrier;
    return 0;
}

static void free_group(void *node)
{
    struct group *group = node;

    for (size_t i = 0; i < GROUP_SECTORS; i++)
        free_sector(group->sectors[i]);
    free(group);
}

static void overlay_close(struct card *card, bool undo)
{
    struct overlay *overlay = (struct overlay *)card;

    tdestroy(overlay->groups, free_group);
    pthread_mutex_destroy(&overlay->lock);
    layer_close(card, undo);
}

static const struct card_ops overlay_ops = {
    .read = overlay_read,
    .write = overlay_write,
    .flush = overlay_flush,
    .start = layer_start,
    .close = overlay_close,
};

struct card *card_overlay(struct card *below)
{
    struct overlay *overlay = layer_new(sizeof *overlay, &overlay_ops, below);

    pthread_mutex_init(&overlay->lock, NULL);
    return &overlay->layer.card;
}
