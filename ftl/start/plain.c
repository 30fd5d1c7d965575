#include "ftl/start/plain.h"

#include <errno.h>

#include "ftl/start/probe.h"

struct repair {
    struct card *card;
    const struct probe *probe;
};

/* The card takes whole pages, or if it does not say what those are, whole sectors of its own. */
static uint32_t write_sectors(const struct card *card, const struct fs_geometry *geometry)
{
    return max32(geometry->sector_scale,
                 max32(card->page_bytes, card->sector_bytes) / SECTOR_BYTES);
}

/* Makes the pages that hold `changed` sectors of [start, end) as `mended` has them. */
static int write_range(struct card *card, const struct sector_source *mended,
                       const struct extents *changed, uint32_t size, uint32_t start, uint32_t end)
{
    uint8_t *page = memory_resize(NULL, size, SECTOR_BYTES);
    struct extent next;
    int error = 0;

    for (uint32_t at = start; !error && at < end && extents_next(changed, at, end, &next);
         at += size) {
        at = round_down32(next.start, size);
        uint32_t count = min32(size, mended->sectors - at);
        error = source_read(mended, page, at, count);
        if (!error)
            error = card->ops->write(card, page, sector_bytes(count), sector_offset(at));
    }
    free(page);
    return error ? error : card->ops->flush(card, "plain repair");
}

/* The links go first, so that a cut leaves at worst a lost chain, which the next repair finds. */
static int write_edits(struct card *card, const struct fs_geometry *geometry, struct edits *edits)
{
    struct sector_source mended = edits_source(edits);
    struct extents changed = {0};
    uint32_t size = write_sectors(card, geometry);

    EXTENTS_ALL (run, &edits->written)
        extents_add(&changed, run.start, run.count);
    extents_merge(&changed, &edits->zeroed);
    int error = write_range(card, &mended, &changed, size, geometry->start, geometry->data_start);
    if (!error)
        error = write_range(card, &mended, &changed, size, geometry->data_start,
                            geometry->start + geometry->sectors);
    extents_clear(&changed);
    return error;
}

/* Each of these steps edits what those before it have left. */

/* The backup is a copy of all that lies in front of it, as far as there is room for that. */
static int restore_boot(struct repair *repair, const struct sector_source *disk,
                        struct fs_mending *mending)
{
    const struct fs_geometry *geometry = &repair->probe->geometry;
    uint32_t backup = geometry->backup_sector;
    uint8_t bytes[SECTOR_BYTES];
    int error = 0;

    if (repair->probe->obstacle != OBSTACLE_DAMAGED_BOOT)
        return 0;
    for (uint32_t i = 0; !error && geometry->start + i < backup && backup + i < geometry->fat_start;
         i++) {
        error = source_read(disk, bytes, backup + i, 1);
        edits_write(&mending->edits, bytes, geometry->start + i, 1);
    }
    report_notice(&mending->report, "%s: restored the boot sector from its backup",
                  mending->subject);
    mending->changes++;
    return error;
}

static int rescue(struct repair *repair, const struct sector_source *disk,
                  struct fs_mending *mending)
{
    const struct fs_geometry *geometry = &repair->probe->geometry;
    const struct fs_format *format = fs_format_of(geometry->kind);

    return format->rescue ? format->rescue(format, disk, geometry, mending) : 0;
}

static int mend(struct repair *repair, const struct sector_source *disk, struct fs_mending *mending)
{
    struct fs_tree *tree;
    int error = fs_open(&tree, disk, &repair->probe->geometry);

    if (!error && !tree->trouble)
        error = tree->format->mend(tree, mending);
    /* Mending reads more directories, and so can meet trouble of its own. */
    if (!error && tree->trouble)
        error = report_error(&mending->report, -EINVAL,
                             "%s: cannot be mended: %s; nothing was changed, so a tool that "
                             "searches for footage, such as photorec, can still find it",
                             repair->card->name, tree->trouble);
    fs_tree_close(tree);
    return error;
}

static int (*const steps[])(struct repair *, const struct sector_source *,
                            struct fs_mending *) = {restore_boot, rescue, mend};
#define STEP_COUNT (sizeof steps / sizeof *steps)

/* Nothing is written until every step has been worked out. */
static int check(struct repair *repair, bool mends, const struct report *report, uint64_t *problems)
{
    struct fs_mending mendings[STEP_COUNT] = {0};
    struct sector_source disk = probe_source(repair->card);
    const char *name = repair->card->name;
    int error = 0;

    for (size_t i = 0; i < STEP_COUNT && !error; i++) {
        mendings[i] = (struct fs_mending){.surplus = FS_SURPLUS_KEEP,
                                          .report = *report,
                                          .subject = mends ? "repair" : "a repair would do this",
                                          .edits.base = disk};
        error = steps[i](repair, &disk, &mendings[i]);
        *problems += mendings[i].changes;
        disk = edits_source(&mendings[i].edits);
    }
    for (size_t i = 0; i < STEP_COUNT && mends && !error; i++)
        if (mendings[i].changes)
            error = write_edits(repair->card, &repair->probe->geometry, &mendings[i].edits);
    if (!error && mends && mendings[STEP_COUNT - 1].lacks_room)
        error = report_error(report, -ENOSPC,
                             "%s: is too full to name the data that it has lost; move a file off "
                             "it, and run: fatftl check --repair %s",
                             name, name);
    for (size_t i = 0; i < STEP_COUNT; i++)
        edits_free(&mendings[i].edits);
    return error;
}

int plain_check(struct card *card, bool mends, const struct report *report,
                struct plain_findings *findings)
{
    struct probe probe = {0};
    int error = probe_card(card, 0, &probe);

    extents_clear(&probe.superblock.journal.area);
    *findings = (struct plain_findings){
        .is_plain = !error && probe.kind == PROBE_PLAIN &&
                    (probe.obstacle == OBSTACLE_NONE || probe.obstacle == OBSTACLE_DAMAGED_BOOT)};
    return findings->is_plain
               ? check(&(struct repair){card, &probe}, mends, report, &findings->problems)
               : error;
}
