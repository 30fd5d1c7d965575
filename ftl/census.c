#include "ftl/census.h"

#include <stdio.h>

#include "ftl/omissions.h"
#include "ftl/scrub.h"

/* Calls for the files of one directory come together, so its class is looked up once. */
struct census {
    struct engine *engine;
    uint32_t parent;
    uint32_t class;
};

static uint32_t class_of(struct census *census, const struct fs_node *node)
{
    struct engine *engine = census->engine;

    if (node->parent != census->parent)
        census->class = classes_of(&engine->placer.classes, engine->watch.tree,
                                   fs_tree_node(engine->watch.tree, node->parent));
    census->parent = node->parent;
    return census->class;
}

static void count_files(struct engine *engine, struct ftl_status *status)
{
    struct census census = {.engine = engine};

    ARRAY_EACH (node, &engine->watch.tree->nodes) {
        if (!*node || (*node)->kind != FS_NODE_FILE || !(*node)->parent)
            continue;
        struct ftl_class_status *class = &status->classes[class_of(&census, *node)];
        uint32_t fragments = homes_file(&engine->placer.homes, (*node)->id)->homes.count;
        class->files++;
        class->bytes += fs_file_bytes(engine->watch.tree, *node);
        class->fragments += fragments;
        class->most_fragments = max64(class->most_fragments, fragments);
    }
}

void census_take(struct engine *engine, struct ftl_status *status)
{
    const struct layout *layout = &engine->checkpoint.superblock.layout;

    *status = (struct ftl_status){
        .format_version = engine->checkpoint.superblock.version,
        .volume_bytes = sector_offset(layout->volume_sectors),
        .card_bytes = engine->store.card.size_bytes,
        .page_bytes = layout->page_sectors * SECTOR_BYTES,
        .unit_bytes = layout->unit_sectors * SECTOR_BYTES,
        .nvram_bytes = engine->nvram ? engine->nvram->size_bytes : 0,
        .recovery = (enum ftl_recovery)engine->checkpoint.payload.start.recovery,
        .repairs = engine->checkpoint.payload.start.repairs,
        .opaque_reason = engine->watch.tree ? NULL : engine->watch.opaque_reason,
        .cluster_bytes = engine->watch.tree ? fs_cluster_bytes(&engine->watch.tree->geometry) : 0,
    };
    if (engine->watch.tree) {
        (void)snprintf(status->filesystem, sizeof status->filesystem, "%s",
                       engine->watch.tree->format->name);
        count_files(engine, status);
    }
    scrub_take_health(engine, NULL, &status->health);
    omissions_describe(engine, status->omissions);
    status->class_count = engine->placer.classes.count;
    for (size_t i = 0; i < status->class_count; i++) {
        const struct class *class = &engine->placer.classes.items[i];
        memcpy(status->classes[i].directory, class->directory, FTL_NAME_BYTES);
        status->classes[i].target_percent = class->percent;
        status->classes[i].usual_file_bytes = class_usual_bytes(class);
    }
}

/* What each unit holds: for each kind, and for files each class, a count of sectors. */
struct tally {
    uint32_t sectors[FTL_UNIT_FILES + FTL_MAX_CLASSES];
};

static void add_to_tallies(struct tally *tallies, uint32_t unit_sectors, uint32_t what,
                           uint32_t start, uint32_t count)
{
    for (uint32_t step; count > 0; start += step, count -= step) {
        step = min32(count, unit_sectors - start % unit_sectors);
        tallies[start / unit_sectors].sectors[what] += step;
    }
}

static void tally_map(struct engine *engine, struct tally *tallies)
{
    struct census census = {.engine = engine};
    struct extents map = {0};

    /* A client's TRIM changes the map meanwhile. */
    store_lock(&engine->store);
    extents_merge(&map, &engine->store.map);
    store_unlock(&engine->store);
    EXTENTS_ALL (mapped, &map) {
        struct fs_span span = {.count = mapped.count};
        for (uint32_t done = 0; done < mapped.count; done += span.count) {
            uint32_t what = FTL_UNIT_OTHER;
            if (engine->watch.tree)
                span = fs_tree_span(engine->watch.tree, mapped.start + done, extent_end(mapped));
            if (fs_is_file(span.node))
                what = FTL_UNIT_FILES + class_of(&census, span.node);
            else if (span.is_metadata)
                what = FTL_UNIT_SYSTEM;
            add_to_tallies(tallies, engine->placer.allocator.unit_sectors, what,
                           (uint32_t)mapped.value + done, span.count);
        }
    }
    extents_clear(&map);
}

struct ftl_unit *census_of_units(struct engine *engine, size_t *count)
{
    const struct layout *layout = &engine->checkpoint.superblock.layout;
    uint32_t size = layout->unit_sectors;

    *count = (size_t)divide_up(layout->end, size);
    struct ftl_unit *units = memory_zeroed(*count, sizeof *units);
    struct tally *tallies = memory_zeroed(*count, sizeof *tallies);
    add_to_tallies(tallies, size, FTL_UNIT_SYSTEM, 0, layout->data_start);
    EXTENTS_ALL (run, &engine->checkpoint.frames.area)
        add_to_tallies(tallies, size, FTL_UNIT_SYSTEM, (uint32_t)run.value, run.count);
    EXTENTS_EACH (pages, &engine->view.pages.hashes,
                  (uint32_t)divide_up(layout->data_start, layout->page_sectors), EXTENTS_END)
        add_to_tallies(tallies, size, FTL_UNIT_SYSTEM, pages.start * layout->page_sectors,
                       pages.count * layout->page_sectors);
    tally_map(engine, tallies);
    space_retire(&engine->placer.space);
    for (size_t i = 0; i < *count; i++) {
        uint32_t most = 0;
        for (uint32_t what = 0; what < FTL_UNIT_FILES + FTL_MAX_CLASSES; what++) {
            units[i].used_bytes += tallies[i].sectors[what] * SECTOR_BYTES;
            most = tallies[i].sectors[what] > tallies[i].sectors[most] ? what : most;
        }
        units[i].kind = (enum ftl_unit_kind)min32(most, FTL_UNIT_FILES);
        units[i].class_index = most - units[i].kind;
        units[i].is_retired = space_is_retired(&engine->placer.space, (uint32_t)i * size, size);
    }
    free(tallies);
    return units;
}
