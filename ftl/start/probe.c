#include "ftl/start/probe.h"

#define SCAN_STEP (SUPERBLOCK_BYTES / SECTOR_BYTES)
#define BLANK_SECTORS 2048U

static int read_card(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct card *card = context;

    return card->ops->read(card, buffer, sector_bytes(count), sector_offset(sector));
}

static void consider(struct probe *probe, struct superblock *found, uint32_t sector)
{
    if (probe->kind == PROBE_OURS && found->generation <= probe->generation) {
        probe->good_superblocks++;
        extents_clear(&found->journal.area);
        return;
    }
    extents_clear(&probe->superblock.journal.area);
    probe->kind = PROBE_OURS;
    probe->superblock = *found;
    probe->generation = found->generation;
    probe->good_superblocks++;
    probe->weaker_superblock = sector == found->layout.superblocks[0];
}

/* The page size is not known yet, so every place that a superblock can have is tried. */
static int find_superblocks(const struct sector_source *card, uint32_t start, struct probe *probe)
{
    uint32_t first = round_up32(start, SCAN_STEP);
    uint32_t count = round_down32(
        min32(LAYOUT_SUPERBLOCK_REACH, card->sectors - min32(first, card->sectors)), SCAN_STEP);
    uint8_t *bytes = memory_resize(NULL, count, SECTOR_BYTES);
    int error = count ? source_read(card, bytes, first, count) : 0;

    for (uint32_t at = 0; at < count && !error; at += SCAN_STEP) {
        struct superblock found;
        enum superblock_verdict verdict =
            superblock_decode(&found, bytes + sector_bytes(at), first + at, card->sectors);
        if (verdict == SUPERBLOCK_GOOD)
            consider(probe, &found, first + at);
        if (verdict == SUPERBLOCK_NEWER)
            probe->newer_version = superblock_version(bytes + sector_bytes(at));
    }
    if (probe->newer_version)
        probe->kind = PROBE_NEWER;
    free(bytes);
    return error;
}

int probe_boot(const struct sector_source *source, uint32_t start, struct probe *probe)
{
    uint8_t sector[SECTOR_BYTES];
    int error = source_read(source, sector, start, 1);

    probe->has_filesystem =
        !error && fs_decode_boot(sector, start, source->sectors, &probe->geometry);
    return error;
}

/* A superblock can outlive its card's use: formatting on a PC need not overwrite it. */
static int is_left_over(const struct sector_source *card, const struct fs_disk *disk,
                        struct probe *probe, bool *left_over)
{
    const struct layout *layout = &probe->superblock.layout;
    const char *other = NULL;
    bool is_listed = disk->starts[0] == 0 && !disk->has_filesystem;
    int error = probe_boot(card, layout->start, probe);

    for (uint32_t i = 0; i < disk->start_count; i++)
        is_listed |= disk->starts[i] == layout->start;
    if (!error && !probe->has_filesystem)
        error = fs_disk_identify(card, layout->start, &other);
    *left_over = !is_listed || other ||
                 (probe->has_filesystem && (probe->geometry.serial != layout->serial ||
                                            probe->geometry.data_start != layout->data_start));
    return error;
}

static int is_blank(const struct sector_source *card, bool *blank)
{
    uint32_t count = min32(BLANK_SECTORS, card->sectors);
    uint8_t *bytes = memory_resize(NULL, count, SECTOR_BYTES);
    int error = source_read(card, bytes, 0, count);

    *blank = !error && bytes_zero(bytes, sector_bytes(count));
    if (*blank)
        error = source_read(card, bytes, card->sectors - count, count);
    *blank = *blank && !error && bytes_zero(bytes, sector_bytes(count));
    free(bytes);
    return error;
}

static int name_other(const struct sector_source *card, const struct fs_disk *disk,
                      struct probe *probe)
{
    bool blank = false;
    int error = 0;

    probe->has_filesystem = disk->has_filesystem;
    probe->geometry = disk->geometry;
    probe->what = disk->has_filesystem ? "a FAT32 filesystem" : NULL;
    for (uint32_t i = 0; i < disk->start_count && !probe->what && !error; i++)
        error = fs_disk_identify(card, disk->starts[i], &probe->what);
    if (!probe->what && !error)
        error = is_blank(card, &blank);
    if (!probe->what)
        probe->what = blank             ? "nothing"
                      : disk->starts[0] ? "a partition table"
                                        : "data that is not FAT32";
    probe->kind = disk->has_filesystem ? PROBE_PLAIN : blank ? PROBE_BLANK : PROBE_FOREIGN;
    return error;
}

int probe_card(struct card *card, struct probe *probe)
{
    struct sector_source source = {
        .read = read_card, .context = card, .sectors = layout_card_sectors(card)};
    struct fs_disk disk;
    bool left_over = false;

    *probe = (struct probe){.what = "nothing"};
    if (source.sectors == 0)
        return 0;
    int error = fs_disk_read(&source, &disk);
    for (uint32_t i = 0; i < disk.start_count && !error && probe->kind == PROBE_BLANK; i++)
        error = find_superblocks(&source, disk.starts[i], probe);
    probe->what = "a fatftl volume";
    if (!error && probe->kind == PROBE_OURS)
        error = is_left_over(&source, &disk, probe, &left_over);
    if (error || probe->kind != PROBE_OURS || left_over)
        extents_clear(&probe->superblock.journal.area);
    if (!error && (probe->kind == PROBE_BLANK || left_over))
        error = name_other(&source, &disk, probe);
    return error;
}
