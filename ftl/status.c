/* Reports on an open volume. */
#include "ftl/engine.h"

/* Calls for the files of one directory come together, so its class is looked up once. */
struct census {
    struct ftl *ftl;
    uint32_t parent;
    uint32_t class;
};

static uint32_t class_of(struct census *census, const struct fat_node *node)
{
    struct ftl *ftl = census->ftl;

    if (node->parent != census->parent)
        census->class =
            classes_of(&ftl->classes, ftl->tree, fat_tree_node(ftl->tree, node->parent));
    census->parent = node->parent;
    return census->class;
}

static void count_files(struct ftl *ftl, struct ftl_status *status)
{
    struct census census = {.ftl = ftl};

    ARRAY_EACH (node, &ftl->tree->nodes) {
        if (!*node || (*node)->kind != FAT_NODE_FILE || !(*node)->parent)
            continue;
        struct ftl_class_status *class = &status->classes[class_of(&census, *node)];
        uint32_t fragments = view_file(&ftl->view, (*node)->id)->homes.count;
        class->files++;
        class->bytes += files_size(ftl, *node);
        class->fragments += fragments;
        class->most_fragments = max64(class->most_fragments, fragments);
    }
}

/* The part that only housekeeping may look at. */
void status_collect(struct ftl *ftl, struct ftl_status *status)
{
    const struct layout *layout = &ftl->superblock.layout;

    *status = (struct ftl_status){
        .format_version = FTL_FORMAT_VERSION,
        .volume_bytes = ftl_size(ftl),
        .card_bytes = ftl->card->size_bytes,
        .page_bytes = layout->page_sectors * SECTOR_BYTES,
        .unit_bytes = layout->unit_sectors * SECTOR_BYTES,
        .nvram_bytes = ftl->nvram ? ftl->nvram->size_bytes : 0,
        .stopped_cleanly = ftl->stopped_cleanly,
        .recovery = ftl->recovery,
        .repairs = ftl->repairs,
        .opaque_reason = ftl->tree ? NULL : ftl->opaque_reason,
        .cluster_bytes = ftl->tree ? fat_cluster_bytes(&ftl->tree->geometry) : 0,
    };
    if (ftl->tree)
        count_files(ftl, status);
    status->class_count = ftl->classes.count;
    for (size_t i = 0; i < status->class_count; i++) {
        const struct class *class = &ftl->classes.items[i];
        memcpy(status->classes[i].directory, class->directory, FTL_NAME_BYTES);
        status->classes[i].target_percent = class->percent;
        status->classes[i].usual_file_bytes = class_usual_bytes(class);
    }
}

void ftl_status(struct ftl *ftl, struct ftl_status *status)
{
    struct store *store = &ftl->store;

    if (!ftl->keeper.is_running)
        status_collect(ftl, status);
    store_lock(store);
    if (ftl->keeper.is_running)
        *status = ftl->keeper.status;
    status->mapped_bytes = sector_offset(store->map.keys);
    status->map_extents = store->map.count;
    status->nvram_used_bytes = store->log.head.position - store->log.tail;
    status->counters = store->counters;
    store_unlock(store);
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

static void tally_map(struct ftl *ftl, struct tally *tallies)
{
    struct census census = {.ftl = ftl};

    EXTENTS_ALL (mapped, &ftl->store.map) {
        struct fat_span span = {.count = mapped.count};
        for (uint32_t done = 0; done < mapped.count; done += span.count) {
            uint32_t what = FTL_UNIT_OTHER;
            if (ftl->tree)
                span = fat_tree_span(ftl->tree, mapped.start + done, extent_end(mapped));
            if (span.node && !span.node->directory)
                what = FTL_UNIT_FILES + class_of(&census, span.node);
            else if (span.node ||
                     (ftl->tree && mapped.start + done < ftl->tree->geometry.data_start))
                what = FTL_UNIT_SYSTEM;
            add_to_tallies(tallies, ftl->allocator.unit_sectors, what,
                           (uint32_t)mapped.value + done, span.count);
        }
    }
}

struct ftl_unit *ftl_survey(struct ftl *ftl, size_t *count)
{
    const struct layout *layout = &ftl->superblock.layout;
    uint32_t size = layout->unit_sectors;

    *count = (size_t)divide_up(layout->end, size);
    struct ftl_unit *units = memory_zeroed(*count, sizeof *units);
    struct tally *tallies = memory_zeroed(*count, sizeof *tallies);
    add_to_tallies(tallies, size, FTL_UNIT_SYSTEM, 0, layout->data_start);
    EXTENTS_ALL (run, &ftl->journal.frames.area)
        add_to_tallies(tallies, size, FTL_UNIT_SYSTEM, (uint32_t)run.value, run.count);
    EXTENTS_EACH (pages, &ftl->pages.hashes,
                  (uint32_t)divide_up(layout->data_start, layout->page_sectors), EXTENTS_END)
        add_to_tallies(tallies, size, FTL_UNIT_SYSTEM, pages.start * layout->page_sectors,
                       pages.count * layout->page_sectors);
    tally_map(ftl, tallies);
    for (size_t i = 0; i < *count; i++) {
        uint32_t most = 0;
        for (uint32_t what = 0; what < FTL_UNIT_FILES + FTL_MAX_CLASSES; what++) {
            units[i].used_bytes += tallies[i].sectors[what] * SECTOR_BYTES;
            most = tallies[i].sectors[what] > tallies[i].sectors[most] ? what : most;
        }
        units[i].kind = (enum ftl_unit_kind)min32(most, FTL_UNIT_FILES);
        units[i].class_index = most - units[i].kind;
    }
    free(tallies);
    return units;
}

int ftl_check(struct ftl *ftl, uint64_t *problems)
{
    *problems = ftl->damaged_pages + !ftl->stopped_cleanly;
    if (!ftl->stopped_cleanly)
        report_notice(&ftl->options.report,
                      "%s: was not stopped cleanly, and still needs its NVRAM", ftl->card->name);
    if (ftl->damaged_pages > 0)
        report_notice(&ftl->options.report, "%s: %u pages of its metadata are damaged",
                      ftl->card->name, ftl->damaged_pages);
    int error = recover_mend(ftl, false, problems);
    if (!error)
        files_update(ftl);
    return error;
}
