/* Publishing in reverse: a new volume whose files lie where the bare card already has them. */
#include <errno.h>
#include <inttypes.h>

#include "fat/build.h"
#include "fat/mend.h"
#include "ftl/engine.h"

/* Where the volume's partition begins if the card's own begins too far in. */
#define USUAL_START 2048U

int adopt_read_tree(struct ftl *ftl, const struct fat_geometry *geometry, struct fat_tree **tree)
{
    struct fat_source card = pages_source(&ftl->pages);

    /* A card that we have written to may still hold an earlier or a half-made tree. */
    card.lists_all = ftl->was_ours;
    return fat_tree_open(tree, &card, geometry);
}

/* Lost chains on a card that we left running are our own forecasts and deletions. */
static int mend_card(struct ftl *ftl, const struct fat_geometry *found, bool is_ours,
                     struct fat_mending *mending, const char **trouble)
{
    struct fat_tree *tree;
    int error = adopt_read_tree(ftl, found, &tree);

    fat_edits_free(&mending->edits);
    mending->guess[0] = '\0';
    bool was_running =
        ftl->superblock.state != SUPERBLOCK_CLEAN && ftl->superblock.owner.session > 0;
    mending->surplus = is_ours && was_running ? FAT_SURPLUS_DROP : FAT_SURPLUS_KEEP;
    if (error)
        return error;
    *trouble = tree->trouble;
    if (!is_ours) {
        extents_clear(&ftl->journal.bad);
        EXTENTS_ALL (links, &tree->table)
            if (fat_link_of(links) == FAT_BAD)
                extents_add(&ftl->journal.bad, fat_cluster_sector(found, links.start),
                            links.count * found->cluster_sectors);
    }
    if (!tree->trouble)
        error = fat_mend(tree, mending);
    /* A cut in the middle of a publish leaves nothing worse than a name without its data. */
    if (!*trouble && mending->guess[0] && ftl->options.purpose != FTL_SALVAGE &&
        mending->surplus != FAT_SURPLUS_DROP)
        *trouble = mending->guess;
    fat_tree_close(tree);
    return error;
}

/* Mends by the FAT in use or, if that one is damaged, by the last copy. */
static int choose_table(struct ftl *ftl, struct fat_geometry *found, bool is_ours,
                        struct fat_mending *mending)
{
    uint32_t active = found->active_fat;
    const char *trouble = NULL;
    int error = mend_card(ftl, found, is_ours, mending, &trouble);

    if (!error && trouble && active + 1 < found->fat_count) {
        found->active_fat = found->fat_count - 1;
        error = mend_card(ftl, found, is_ours, mending, &trouble);
        if (trouble) {
            found->active_fat = active;
            error = mend_card(ftl, found, is_ours, mending, &trouble);
        }
    }
    if (!error && trouble)
        return report_error(&ftl->options.report, -EINVAL,
                            "%s: its FAT32 is damaged, and adopting it could lose data: %s; mend "
                            "it with fsck.fat first",
                            ftl->card->name, trouble);
    /* Now that it is going ahead, say what is mended. */
    mending->report = ftl->options.report;
    mending->subject = "adopt";
    return error || mending->surplus == FAT_SURPLUS_DROP
               ? error
               : mend_card(ftl, found, is_ours, mending, &trouble);
}

static bool shape_volume(struct ftl *ftl, const struct fat_geometry *found, bool is_ours)
{
    struct superblock *superblock = &ftl->superblock;
    uint32_t start = found->start < 1U << 16 ? found->start : USUAL_START;

    if (is_ours && superblock->is_all_files &&
        superblock->volume.cluster_sectors == found->cluster_sectors)
        return true;
    superblock->volume = (struct fat_geometry){
        .start = start,
        .sectors =
            superblock->layout.volume_sectors - min32(start, superblock->layout.volume_sectors),
        .sector_scale = found->sector_scale,
        .cluster_sectors = found->cluster_sectors,
        .fat_count = 2,
        .serial = found->serial,
    };
    return superblock->volume.sectors > 0 &&
           fat_build_geometry(&superblock->volume, superblock->layout.page_sectors);
}

/* The view's new directories, the volume's own metadata and the journal all need free pages. */
static bool has_working_room(struct ftl *ftl, const struct fat_tree *model,
                             const struct fat_edits *edits)
{
    const struct layout *layout = &ftl->superblock.layout;
    uint32_t least = round_up32(2 * model->geometry.cluster_sectors, layout->page_sectors) +
                     2 * layout->page_sectors;
    uint64_t needed = edits->written.keys + (uint64_t)4 * layout->segment_sectors;
    uint64_t room = 0;
    struct extent run;

    ARRAY_EACH (node, &model->nodes)
        if (*node && (*node)->directory)
            needed += (uint64_t)2 * (*node)->chain.keys * model->geometry.cluster_sectors;
    for (uint32_t cluster = FAT_FIRST_CLUSTER; cluster < model->geometry.cluster_end;
         cluster += run.count)
        if (!extents_at(&model->owners, cluster, model->geometry.cluster_end, &run) &&
            run.count * model->geometry.cluster_sectors >= least)
            room += run.count * model->geometry.cluster_sectors - 2 * layout->page_sectors;
    return room >= needed;
}

static int build_volume(struct ftl *ftl, const struct fat_tree *model, bool is_ours,
                        struct fat_edits *edits)
{
    const struct fat_geometry *volume = &ftl->superblock.volume;
    const char *name = ftl->card->name;
    struct fat_geometry view;

    if (!layout_view(&ftl->superblock.layout, model->geometry.cluster_sectors, &view) ||
        !shape_volume(ftl, &model->geometry, is_ours))
        return report_error(
            &ftl->options.report, -EINVAL,
            "%s: too small, or its clusters too large for its erase-size, to be adopted", name);
    uint32_t room = volume->cluster_end - FAT_FIRST_CLUSTER -
                    (is_ours ? 0 : ftl->journal.bad.keys / volume->cluster_sectors);
    uint32_t needed = fat_build_clusters(model);
    if (needed > room)
        return report_error(&ftl->options.report, -ENOSPC,
                            "%s: too full to adopt; free %" PRIu64 " MiB on it first", name,
                            divide_up((uint64_t)(needed - room) * fat_cluster_bytes(volume), MIB));
    *edits = fat_edits_blank(ftl->superblock.layout.volume_sectors);
    fat_build(volume, model, edits, &ftl->store.map);
    if (!is_ours && !has_working_room(ftl, model, edits))
        return report_error(
            &ftl->options.report, -ENOSPC,
            "%s: its free space is too scattered to adopt it; free %" PRIu64
            " MiB of large files first",
            name, divide_up(sector_offset(8 * ftl->superblock.layout.segment_sectors), MIB));
    uint64_t files = 0;
    ARRAY_EACH (node, &model->nodes)
        files += *node && (*node)->kind == FAT_NODE_FILE;
    report_notice(&ftl->options.report,
                  "%s: adopted, and kept the %" PRIu64 " files that a PC sees on it", name, files);
    return 0;
}

int adopt_plan(struct ftl *ftl, struct fat_geometry found, bool is_ours, struct fat_edits *edits)
{
    struct fat_mending *mending = memory_zeroed(1, sizeof *mending);
    struct fat_tree *model = NULL;
    struct fat_tree *bare = NULL;
    int error = choose_table(ftl, &found, is_ours, mending);
    struct fat_source mended = fat_edits_source(&mending->edits);

    if (!error)
        error = fat_tree_open(&model, &mended, &found);
    if (!error)
        error = model->trouble
                    ? report_error(&ftl->options.report, -EINVAL, "%s: cannot be adopted: %s",
                                   ftl->card->name, model->trouble)
                    : build_volume(ftl, model, is_ours, edits);
    fat_tree_close(model);
    fat_edits_free(&mending->edits);
    free(mending);
    if (!error)
        error = adopt_read_tree(ftl, &found, &bare);
    if (!error)
        engine_lay_out(ftl, bare);
    fat_tree_close(bare);
    return error;
}
