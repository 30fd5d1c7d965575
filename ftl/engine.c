/* Sets the engine's parts up and takes them down. */
#include "ftl/engine.h"

#include <sys/random.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#define DEFAULT_OPEN_UNITS 8U

static uint64_t monotonic_ms(void *context)
{
    struct timespec now;

    (void)context;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint64_t engine_random(struct ftl *ftl)
{
    /* The generation keeps two runs with one seed apart. */
    ftl->random++;
    return XXH3_64bits_withSeed(&ftl->random, sizeof ftl->random, ftl->superblock.generation);
}

/* `metered` is the first member of the engine. */
static int metered_read(struct card *metered, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct card *card = ((struct ftl *)metered)->card;

    return card->ops->read(card, buffer, length_bytes, offset);
}

static int metered_write(struct card *metered, const void *buffer, size_t length_bytes,
                         uint64_t offset)
{
    struct ftl *ftl = (struct ftl *)metered;

    store_lock(&ftl->store);
    ftl->store.counters.card_bytes += length_bytes;
    store_unlock(&ftl->store);
    return ftl->card->ops->write(ftl->card, buffer, length_bytes, offset);
}

static int metered_flush(struct card *metered, const char *barrier)
{
    struct card *card = ((struct ftl *)metered)->card;

    return card->ops->flush(card, barrier);
}

struct ftl *engine_create(struct card *card, struct nvram *nvram, const struct ftl_options *options)
{
    static const struct card_ops metered_ops = {
        .read = metered_read, .write = metered_write, .flush = metered_flush};
    struct ftl *ftl = memory_zeroed(1, sizeof *ftl);

    ftl->card = card;
    ftl->metered = *card;
    ftl->metered.ops = &metered_ops;
    ftl->nvram = nvram;
    ftl->options = *options;
    if (!options->open_units)
        ftl->options.open_units = DEFAULT_OPEN_UNITS;
    ftl->random = options->seed;
    /* A recorder may start before the kernel has entropy, and these numbers guard no secret. */
    if (!options->seed && getrandom(&ftl->random, sizeof ftl->random, GRND_NONBLOCK) < 0)
        ftl->random = monotonic_ms(NULL) << 32 ^ (uint64_t)time(NULL) ^ (uint64_t)getpid() << 16;
    store_init(&ftl->store);
    store_init_condition(&ftl->keeper.round_done);
    store_init_condition(&ftl->keeper.stop);
    ftl->store.card = card;
    ftl->store.report = options->report;
    ftl->store.clock =
        options->clock.now_ms ? options->clock : (struct ftl_clock){monotonic_ms, NULL};
    ftl->store.make_room = keeper_make_room;
    ftl->store.context = ftl;
    ftl->pages = (struct pages){.card = &ftl->metered, .layout = &ftl->superblock.layout};
    ftl->table_touched = true;
    ftl->retry_ms = VIEW_NEVER;
    classes_init(&ftl->classes, options);
    return ftl;
}

/* The pages that the hashes describe must hold nothing else until the hashes are forgotten. */
static void inherit_hashed_pages(struct ftl *ftl)
{
    uint32_t size = ftl->superblock.layout.page_sectors;

    EXTENTS_ALL (pages, &ftl->pages.hashes) {
        extents_add(&ftl->view.inherited, pages.start * size, pages.count * size);
        space_mark(&ftl->space, SPACE_SHOWN, pages.start * size, pages.count * size, true);
    }
}

void engine_lay_out(struct ftl *ftl, const struct fat_tree *card_tree)
{
    const struct layout *layout = &ftl->superblock.layout;
    struct fat_geometry geometry;
    uint32_t percent = 0;

    ftl->store.sectors = layout->volume_sectors;
    space_init(&ftl->space, layout);
    allocate_init(&ftl->allocator, &ftl->space, layout);
    for (uint32_t i = 0; i < ftl->classes.configured; percent += ftl->classes.items[i++].percent)
        allocate_region(&ftl->allocator, OWNER_FIRST_CLASS + i, percent,
                        ftl->classes.items[i].percent);
    EXTENTS_ALL (bad, &ftl->journal.bad)
        space_fix(&ftl->space, bad.start, bad.count);
    EXTENTS_ALL (mapped, &ftl->store.map)
        space_mark(&ftl->space, SPACE_USED, (uint32_t)mapped.value, mapped.count, true);
    EXTENTS_ALL (retired, &ftl->store.retired)
        space_mark(&ftl->space, SPACE_USED, retired.start, retired.count, true);
    EXTENTS_ALL (run, &ftl->journal.frames.area)
        space_mark(&ftl->space, SPACE_USED, (uint32_t)run.value, run.count, true);
    if (!card_tree || !layout_view(layout, card_tree->geometry.cluster_sectors, &geometry) ||
        card_tree->geometry.cluster_end > geometry.cluster_end) {
        card_tree = NULL;
        layout_view(layout, layout_default_cluster(layout), &geometry);
    }
    view_init(&ftl->view, &ftl->space, &geometry, card_tree);
    inherit_hashed_pages(ftl);
    lanes_init(&ftl->lanes, &ftl->allocator, &ftl->view.geometry);
    ftl->journal.needs_snapshot = true;
}

void engine_free(struct ftl *ftl)
{
    fat_tree_close(ftl->tree);
    fat_tree_close(ftl->former);
    publication_clear(&ftl->publication);
    view_free(&ftl->view);
    pages_free(&ftl->pages);
    classes_free(&ftl->classes);
    ARRAY_FREE(&ftl->lanes.batch);
    allocate_free(&ftl->allocator);
    space_free(&ftl->space);
    store_free(&ftl->store);
    pthread_cond_destroy(&ftl->keeper.round_done);
    pthread_cond_destroy(&ftl->keeper.stop);
    extents_clear(&ftl->superblock.journal.area);
    extents_clear(&ftl->journal.frames.area);
    extents_clear(&ftl->journal.releasing);
    extents_clear(&ftl->journal.bad);
    ARRAY_FREE(&ftl->journal.history);
    extents_clear(&ftl->unsettled);
    extents_clear(&ftl->waiting);
    extents_clear(&ftl->holes);
    free(ftl->buffer);
    free(ftl);
}
