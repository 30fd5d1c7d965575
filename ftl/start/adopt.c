#include "ftl/start/adopt.h"

#include <errno.h>
#include <inttypes.h>

#include "fs/disk.h"
#include "ftl/start/sizing.h"

int adopt_read_tree(struct pages *pages, const struct fs_geometry *geometry, bool is_ours,
                    struct fs_tree **tree)
{
    struct sector_source card = pages_source(pages);

    /* A card that we have written to may still hold an earlier or a half-made tree. */
    card.lists_all = is_ours;
    return fs_open(tree, &card, geometry);
}

/* Lost chains on a card that we left running are our own forecasts and deletions. */
static int mend_card(struct engine *engine, const struct fs_geometry *found, bool is_ours,
                     struct fs_mending *mending, const char **trouble)
{
    struct fs_tree *tree;
    int error = adopt_read_tree(&engine->view.pages, found, is_ours, &tree);

    edits_free(&mending->edits);
    mending->guess[0] = '\0';
    bool was_running = engine->checkpoint.superblock.state != SUPERBLOCK_CLEAN &&
                       engine->checkpoint.superblock.owner.session > 0;
    mending->surplus = is_ours && was_running ? FS_SURPLUS_DROP : FS_SURPLUS_KEEP;
    if (error)
        return error;
    *trouble = tree->trouble;
    if (!is_ours) {
        extents_clear(&engine->checkpoint.payload.bad);
        fs_tree_add_bad(tree, &engine->checkpoint.payload.bad);
    }
    if (!tree->trouble)
        error = tree->format->mend(tree, mending);
    /* A cut in the middle of a publish leaves nothing worse than a name without its data. */
    if (!*trouble && mending->guess[0] && engine->options.purpose != FTL_SALVAGE &&
        mending->surplus != FS_SURPLUS_DROP)
        *trouble = mending->guess;
    fs_tree_close(tree);
    return error;
}

/* Mends by the FAT in use or, if that one is damaged, by the last copy. */
static int choose_table(struct engine *engine, struct fs_geometry *found, bool is_ours,
                        struct fs_mending *mending)
{
    uint32_t active = found->active_fat;
    const char *trouble = NULL;
    int error = mend_card(engine, found, is_ours, mending, &trouble);

    if (!error && trouble && active + 1 < found->fat_count) {
        found->active_fat = found->fat_count - 1;
        error = mend_card(engine, found, is_ours, mending, &trouble);
        if (trouble) {
            found->active_fat = active;
            error = mend_card(engine, found, is_ours, mending, &trouble);
        }
    }
    if (!error && trouble)
        return report_error(&engine->options.report, -EINVAL,
                            "%s: its %s is damaged, and adopting it could lose data: %s; to mend "
                            "it, run: fatftl check --repair %s",
                            engine->store.card.name, fs_format_of(found->kind)->name, trouble,
                            engine->store.card.name);
    /* Now that it is going ahead, say what is mended. */
    mending->report = engine->options.report;
    mending->subject = "adopt";
    return error || mending->surplus == FS_SURPLUS_DROP
               ? error
               : mend_card(engine, found, is_ours, mending, &trouble);
}

static bool shape_volume(struct engine *engine, const struct fs_geometry *found, bool is_ours)
{
    struct superblock *superblock = &engine->checkpoint.superblock;

    if (is_ours && superblock->is_all_files && superblock->volume.kind == found->kind &&
        superblock->volume.cluster_sectors == found->cluster_sectors)
        return true;
    return sizing_adopted_volume(&superblock->layout, window_lead(&engine->window), found,
                                 &superblock->volume);
}

/* The view's new directories, the volume's own metadata and the journal all need free pages. */
static bool has_working_room(struct engine *engine, const struct fs_tree *model,
                             const struct edits *edits)
{
    const struct layout *layout = &engine->checkpoint.superblock.layout;
    uint32_t least = round_up32(2 * model->geometry.cluster_sectors, layout->page_sectors) +
                     2 * layout->page_sectors;
    uint64_t needed = edits->written.keys + (uint64_t)4 * layout->segment_sectors;
    uint64_t room = 0;
    struct extent run;

    ARRAY_EACH (node, &model->nodes)
        if (fs_is_directory(*node))
            needed += (uint64_t)2 * (*node)->chain.keys * model->geometry.cluster_sectors;
    for (uint32_t cluster = FS_FIRST_CLUSTER; cluster < model->geometry.cluster_end;
         cluster += run.count)
        if (!extents_at(&model->owners, cluster, model->geometry.cluster_end, &run) &&
            run.count * model->geometry.cluster_sectors >= least)
            room += run.count * model->geometry.cluster_sectors - 2 * layout->page_sectors;
    return room >= needed;
}

static int build_volume(struct engine *engine, const struct fs_tree *model, bool is_ours,
                        struct edits *edits)
{
    const struct fs_geometry *volume = &engine->checkpoint.superblock.volume;
    const char *name = engine->store.card.name;
    struct fs_geometry view;

    if (!layout_view(&engine->checkpoint.superblock.layout, model->geometry.cluster_sectors,
                     &view) ||
        !shape_volume(engine, &model->geometry, is_ours))
        return report_error(
            &engine->options.report, -EINVAL,
            "%s: too small, or its clusters too large for its erase-size, to be adopted", name);
    if (!is_ours && !engine->options.size_bytes && fs_is_portable(&model->geometry) &&
        !fs_is_portable(volume))
        return report_error(&engine->options.report, -ENOSPC,
                            "%s: has too few clusters to give up a spare and stay FAT32 to Windows "
                            "and to cameras; copy the files off, then run: fatftl format --force "
                            "--fat32 %s",
                            name, name);
    uint32_t room = volume->cluster_end - FS_FIRST_CLUSTER -
                    (is_ours ? 0 : engine->checkpoint.payload.bad.keys / volume->cluster_sectors);
    uint32_t needed = model->format->count_clusters(volume, model);
    if (needed > room)
        return report_error(&engine->options.report, -ENOSPC,
                            "%s: too full to adopt; free %" PRIu64 " MiB on it first", name,
                            divide_up((uint64_t)(needed - room) * fs_cluster_bytes(volume), MIB));
    *edits = edits_blank(engine->checkpoint.superblock.layout.volume_sectors);
    fs_disk_build(volume, model, edits, &engine->store.map);
    if (!is_ours && !has_working_room(engine, model, edits))
        return report_error(
            &engine->options.report, -ENOSPC,
            "%s: its free space is too scattered to adopt it; free %" PRIu64
            " MiB of large files first",
            name,
            divide_up(sector_offset(8 * engine->checkpoint.superblock.layout.segment_sectors),
                      MIB));
    if (model->odd_entries)
        report_notice(&engine->options.report,
                      "%s: left out %" PRIu32 " directory entries that make no sense", name,
                      model->odd_entries);
    return 0;
}

static void tell_result(struct engine *engine, const struct fs_tree *model,
                        const struct merge *merge)
{
    const struct report *report = &engine->options.report;
    const char *name = engine->store.card.name;
    uint64_t files = 0;

    ARRAY_EACH (node, &model->nodes)
        files += *node && (*node)->kind == FS_NODE_FILE;
    if (merge && (merge->outcome.has_failed || merge->outcome.is_partial))
        report_notice(report,
                      "%s: the PC has written over some of the volume's own FAT or directories, so "
                      "writes that the bare card did not show may be lost",
                      name);
    if (merge && !merge->outcome.has_failed)
        report_notice(report,
                      "%s: adopted, and kept %" PRIu64 " files: %" PRIu32
                      " of them are newer than a PC saw them",
                      name, files, merge->outcome.brought);
    else
        report_notice(report, "%s: adopted, and kept the %" PRIu64 " files that a PC sees on it",
                      name, files);
}

int adopt_plan(struct engine *engine, struct fs_geometry found, bool is_ours, struct merge *merge,
               struct edits *edits, struct fs_tree **bare)
{
    struct fs_mending *mending = memory_zeroed(1, sizeof *mending);
    struct fs_tree *model = NULL;
    int error = choose_table(engine, &found, is_ours, mending);
    struct sector_source mended = edits_source(&mending->edits);

    if (!error)
        error = fs_open(&model, &mended, &found);
    if (!error && merge && !model->trouble)
        error = merge_trees(merge, model);
    if (!error)
        error = model->trouble
                    ? report_error(&engine->options.report, -EINVAL, "%s: cannot be adopted: %s",
                                   engine->store.card.name, model->trouble)
                    : build_volume(engine, model, is_ours, edits);
    if (!error && merge)
        error = merge_map(merge, model, edits, &engine->store);
    if (!error)
        tell_result(engine, model, merge);
    fs_tree_close(model);
    edits_free(&mending->edits);
    free(mending);
    return error ? error : adopt_read_tree(&engine->view.pages, &found, is_ours, bare);
}
