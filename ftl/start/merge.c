#include "ftl/start/merge.h"

#include <errno.h>

#include "fs/disk.h"
#include "ftl/place/writer.h"
#include "ftl/store/move.h"

/* Mending the card may change a file's size or take its name, so this looks before that. */
static void note_unmended(void *context, const struct fs_node *file, struct listed listed)
{
    struct merge *merge = context;
    struct old_volume *old = &merge->old;
    uint64_t head;

    receipts_pick(&old->receipts, listed.receipt, true, &merge->unmended);
    if (!old->was_stopped && receipts_is_replaced(&old->receipts, listed) &&
        extents_get(&file->chain, 0, &head))
        extents_add(&old->replaced, (uint32_t)head, 1);
}

static void note_survivor(void *context, const struct fs_node *file, struct listed listed)
{
    struct merge *merge = context;

    (void)file;
    receipts_pick(&merge->old.receipts, listed.receipt, false, &merge->unmended);
}

int merge_open(struct merge *merge, struct engine *engine, const struct fs_tree *card_tree,
               bool view_is_damaged)
{
    *merge = (struct merge){0};
    int error = old_volume_open(&merge->old, engine);

    merge->old.was_shown_damaged = view_is_damaged;
    receipt_each_file(card_tree, note_unmended, merge);
    return error;
}

void merge_close(struct merge *merge)
{
    old_volume_close(&merge->old);
    ARRAY_FREE(&merge->outcome.origins);
    extents_clear(&merge->outcome.needed);
    extents_clear(&merge->unmended);
    extents_clear(&merge->copies);
}

int merge_trees(struct merge *merge, struct fs_tree *model)
{
    /* What our own mending did to a file must not pass for a PC's wish. */
    receipt_each_file(model, note_survivor, merge);
    receipts_strip_paths(&merge->old.receipts, &merge->unmended);
    return reconcile(&merge->old, model, &merge->outcome);
}

/* What is to become of one of the old volume's files. */
struct mapping {
    struct merge *merge;
    const struct fs_tree *model;
    const struct fs_tree *built;
    struct extents *map;
};

/* A card sector can have only one place in the volume, so one that the model keeps is copied. */
static void link_sectors(const struct mapping *mapping, uint32_t sector, struct extent place)
{
    struct fs_span span;

    for (uint32_t done = 0; done < place.count; done += span.count) {
        uint32_t card_sector = (uint32_t)place.value + done;
        span = fs_tree_span(mapping->model, card_sector, (uint32_t)place.value + place.count);
        if (span.node || span.is_metadata)
            continue;
        extents_set(mapping->map, sector + done, span.count, card_sector);
        extents_remove(&mapping->merge->copies, sector + done, span.count);
    }
}

/* Holes stay holes: a full card has no room for a second copy of a pre-allocated clip. */
static void add_copies(struct merge *merge, struct extent to, uint32_t from)
{
    const struct old_volume *old = &merge->old;
    const struct extents *holders[] = {&old->store.map, &old->store.stage, &old->mends.written};

    for (size_t i = 0; i < sizeof holders / sizeof(void *); i++)
        EXTENTS_EACH (run, holders[i], from, from + to.count)
            extents_set(&merge->copies, to.start + (run.start - from), run.count, run.start);
    EXTENTS_EACH (run, &old->mends.zeroed, from, from + to.count)
        extents_remove(&merge->copies, to.start + (run.start - from), run.count);
}

static void map_file(const struct mapping *mapping, const struct fs_node *origin,
                     const struct fs_node *file)
{
    struct old_volume *old = &mapping->merge->old;
    uint32_t sectors = (uint32_t)divide_up(fs_file_bytes(old->tree, origin), SECTOR_BYTES);
    struct old_places places;
    struct extent to;
    struct extent from;

    for (uint32_t at = 0; fs_tree_locate(mapping->built, file, at, &to); at += to.count)
        extents_remove(mapping->map, to.start, to.count);
    old_volume_locate(old, origin, &places);
    for (uint32_t at = 0; at < sectors && fs_tree_locate(mapping->built, file, at, &to) &&
                          fs_tree_locate(old->tree, origin, at, &from);
         at += to.count) {
        to.count = min32(min32(to.count, from.count), sectors - at);
        add_copies(mapping->merge, to, from.start);
        EXTENTS_EACH (place, &places.current, at, at + to.count)
            link_sectors(mapping, to.start + (place.start - at), place);
    }
    old_places_clear(&places);
}

/* A build keeps the order of each directory's entries. False if this one has not. */
static bool map_files(const struct mapping *mapping, const struct fs_node *node,
                      const struct fs_node *built)
{
    const struct merge *merge = mapping->merge;
    uint32_t index = 0;

    if (!built || !node->directory != !built->directory)
        return false;
    if (!node->directory && node->id < merge->outcome.origins.count &&
        merge->outcome.origins.items[node->id])
        map_file(mapping, fs_tree_node(merge->old.tree, merge->outcome.origins.items[node->id]),
                 built);
    FS_EACH_CHILD (child, mapping->model, node)
        if (!map_files(mapping, child, fs_next_child(mapping->built, built, &index)))
            return false;
    return true;
}

/* The next checkpoint frees these. */
static void reserve_needed(struct merge *merge, struct store *store)
{
    extents_merge(&store->retired, &merge->outcome.needed);
    extents_merge(&store->retired, &merge->old.hidden);
    EXTENTS_ALL (mapped, &store->map)
        extents_remove(&store->retired, (uint32_t)mapped.value, mapped.count);
}

int merge_map(struct merge *merge, const struct fs_tree *model, struct edits *edits,
              struct store *store)
{
    struct sector_source source = edits_source(edits);
    struct fs_tree *built = NULL;
    struct fs_disk disk;
    int error = fs_disk_read(&source, 0, &disk);

    if (!error && disk.chosen.fit == FS_FIT_SOUND)
        error = fs_open(&built, &source, &disk.chosen.geometry);
    struct mapping mapping = {merge, model, built, &store->map};
    if (!error &&
        (!built || built->trouble ||
         !map_files(&mapping, fs_tree_node(model, FS_ROOT_ID), fs_tree_node(built, FS_ROOT_ID))))
        error = report_error(&store->report, -EINVAL,
                             "%s: its files and its NVRAM's do not make one volume; save the "
                             "volume with fatftl export, "
                             "then name a new NVRAM to go on with the files that a PC sees",
                             store->card.name);
    reserve_needed(merge, store);
    fs_tree_close(built);
    return error;
}

static int read_copies(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct merge *merge = context;
    int error = 0;

    memset(buffer, 0, sector_bytes(count));
    EXTENTS_EACH (copy, &merge->copies, sector, sector + count)
        if (!error)
            error =
                old_volume_read(&merge->old, (uint8_t *)buffer + sector_bytes(copy.start - sector),
                                (uint32_t)copy.value, copy.count);
    return error;
}

/* The copy of a sector that could not be read must not pass for data. */
static void mark_lost(struct store *store, uint32_t sector, uint32_t count)
{
    struct stretch run;

    for (uint32_t end = sector + count; sector < end; sector += run.count) {
        run = store_locate_mapped(store, sector, end);
        if (run.is_mapped)
            faults_note(&store->health.faults, FAULT_LOST, run.card_sector, run.count);
    }
}

int merge_place(struct merge *merge, struct placer *placer)
{
    struct sector_source source = {
        .read = read_copies, .context = merge, .sectors = placer->store->sectors};
    int error = writer_place_from(placer, &merge->copies, &source);

    EXTENTS_ALL (copy, &merge->copies)
        EXTENTS_EACH (lost, &merge->old.lost, (uint32_t)copy.value,
                      (uint32_t)copy.value + copy.count)
            mark_lost(placer->store, copy.start + (lost.start - (uint32_t)copy.value), lost.count);
    return error;
}
