#include "ftl/start/sizing.h"

#include <errno.h>
#include <inttypes.h>

#include "journal/image.h"

/* A card is larger than its volume by a share, for the FAT and the journal, and a fixed spare. */
#define SPARE_PERMILLE 29U
#define SPARE_SEGMENTS 32U
#define MAX_SEGMENT_SECTORS 8192U
#define MIN_SEGMENT_SECTORS 256U
#define MIN_VOLUME_SECTORS 2048U

/* From this many clusters in a segment, the share pays for one that straddles its end. */
#define AMPLE_CLUSTERS 64U

/* Windows counts a FAT's bits in 32 bits, and FatFs refuses one of twice that size. */
#define MAX_TABLE_SECTORS ((1U << 20) - 1)
#define CLUSTER_ALIGNMENT 128U

/* Where an adopted volume's partition begins if the card's own begins too far in. */
#define USUAL_START 2048U

static uint32_t full_spare(uint32_t unit_sectors)
{
    return SPARE_SEGMENTS * min32(unit_sectors, MAX_SEGMENT_SECTORS);
}

static int choose_geometry(struct layout *layout, const struct card *card,
                           const struct ftl_options *options)
{
    uint32_t page = options->page_bytes ? options->page_bytes : card->page_bytes;
    uint32_t unit =
        options->unit_bytes && card->members <= 1 ? options->unit_bytes : card->unit_bytes;

    page = page ? page : CARD_DEFAULT_PAGE_BYTES;
    unit = unit ? unit : CARD_DEFAULT_UNIT_BYTES;
    if (!card_page_is_valid(page) || unit % page != 0 || unit < 32 * KIB)
        return report_error(&options->report, -EINVAL,
                            "%s: page-size must be a power of two from 2K to 64K, and erase-size a "
                            "multiple of it from 32K up; they are %" PRIu32 " and %" PRIu32,
                            card->name, page, unit);
    layout->page_sectors = page / SECTOR_BYTES;
    layout->unit_sectors = unit / SECTOR_BYTES;
    return 0;
}

/* The largest even part of a unit, in whole pages, of which the spare holds enough. */
static void choose_segment(struct layout *layout, uint32_t spare_sectors)
{
    uint32_t most =
        min32(max32(spare_sectors / SPARE_SEGMENTS, MIN_SEGMENT_SECTORS), MAX_SEGMENT_SECTORS);

    layout->segment_sectors = layout->unit_sectors;
    for (uint32_t size = layout->unit_sectors;
         layout->segment_sectors > most && size >= MIN_SEGMENT_SECTORS;
         size -= layout->page_sectors)
        if (layout->unit_sectors % size == 0)
            layout->segment_sectors = size;
}

static void place_superblocks(struct layout *layout)
{
    layout->superblocks[0] = layout_first_superblock(layout);
    layout->superblocks[1] = layout->superblocks[0] + layout->page_sectors;
}

/* The volume that fits in `sectors`, and the segment that goes with it. */
static void fit_volume(struct layout *layout, uint32_t sectors, uint32_t most_spare)
{
    uint32_t spare = min32(full_spare(layout->unit_sectors), most_spare);

    choose_segment(layout, spare);
    spare = max32(spare, SPARE_SEGMENTS / 2 * layout->segment_sectors);
    layout->volume_sectors =
        spare < sectors ? (uint32_t)((uint64_t)(sectors - spare) * 1000 / (1000 + SPARE_PERMILLE))
                        : 0;
    layout->volume_sectors = round_down32(layout->volume_sectors, 8);
}

static int take_size(struct layout *layout, const struct card *card,
                     const struct ftl_options *options)
{
    uint64_t most = sector_offset(layout->volume_sectors);

    if (layout->volume_sectors < MIN_VOLUME_SECTORS && !options->size_bytes)
        return report_error(&options->report, -ENOSPC,
                            "%s: too small to hold a volume; use a larger card", card->name);
    if (options->size_bytes > most)
        return report_error(&options->report, -ENOSPC,
                            "%s: too small for that size; the most that fits is size=%" PRIu64,
                            card->name, most);
    if (options->size_bytes)
        layout->volume_sectors = (uint32_t)(options->size_bytes / SECTOR_BYTES);
    return 0;
}

static int check_size(const struct ftl_options *options)
{
    if (options->size_bytes % SECTOR_BYTES != 0 ||
        (options->size_bytes && options->size_bytes < sector_offset(MIN_VOLUME_SECTORS)) ||
        options->size_bytes > 1950 * GIB)
        return report_error(&options->report, -EINVAL,
                            "size must be a multiple of 512 from 1M to 1950G, not %" PRIu64,
                            options->size_bytes);
    return 0;
}

int sizing_card_bytes(const struct ftl_options *options, uint32_t members, uint64_t *card_bytes)
{
    uint32_t unit = options->unit_bytes ? options->unit_bytes : CARD_DEFAULT_UNIT_BYTES;
    uint64_t sectors = round_up(options->size_bytes / SECTOR_BYTES, 8);

    sectors +=
        divide_up(sectors * SPARE_PERMILLE, 1000) + full_spare(unit / SECTOR_BYTES * members);
    *card_bytes = sectors * SECTOR_BYTES;
    return check_size(options);
}

int sizing_lead(const struct card *card, const struct ftl_options *options, uint32_t *lead)
{
    struct layout layout = {.unit_sectors = 1};
    int error = choose_geometry(&layout, card, options);

    *lead = error ? 0 : (uint32_t)(card->device_offset_bytes / SECTOR_BYTES % layout.unit_sectors);
    return error;
}

/* What formatting and adopting share, once the start and the sector size are set. */
static int begin(struct layout *layout, const struct card *card, const struct ftl_options *options)
{
    int error = check_size(options);

    if (!error)
        error = choose_geometry(layout, card, options);
    if (!error)
        place_superblocks(layout);
    return error;
}

/* A unit too large for the spare to pay for gives way to a segment. */
static uint32_t data_alignment(const struct layout *layout)
{
    return layout->unit_sectors <= 8 * layout->segment_sectors ? layout->unit_sectors
                                                               : layout->segment_sectors;
}

uint32_t sizing_portable_data_start(const struct layout *layout)
{
    uint32_t data_start = layout->data_start;

    /* Every cluster stays where it is, whatever its size. */
    while (layout->kind == FS_FAT32 &&
           (data_start - layout->fat_start > MAX_TABLE_SECTORS ||
            (layout->data_start - data_start) % CLUSTER_ALIGNMENT != 0) &&
           data_start - layout->fat_start > data_alignment(layout))
        data_start -= data_alignment(layout);
    return data_start;
}

int sizing_format(struct layout *layout, const struct card *card, uint32_t lead,
                  const struct ftl_options *options)
{
    /* No system mounts a filesystem whose sectors are smaller than the device's. */
    uint32_t scale = min32(max32(card->sector_bytes / SECTOR_BYTES, 1), 8);

    *layout = (struct layout){
        .kind = FS_FAT32, .sector_scale = scale, .start = lead, .end = layout_card_sectors(card)};
    int error = begin(layout, card, options);

    if (error)
        return error;
    layout->fat_start = layout->superblocks[1] + layout->page_sectors;
    uint32_t fat_sectors = fs_format_of(layout->kind)->table_sectors(layout->end - lead);
    fit_volume(layout, layout->end - lead, (layout->end - lead) / 4);
    layout->data_start =
        round_up32(layout_as(layout, FS_EXFAT).fat_start + fat_sectors, data_alignment(layout));
    layout->data_start = sizing_portable_data_start(layout);
    return take_size(layout, card, options);
}

/* The card's spare pays for whatever is written to the gap before the volume's partition. */
static bool keeps_start(uint32_t start, const struct fs_geometry *found)
{
    return start < 1U << 16 && start <= max32(USUAL_START, found->sectors / 16);
}

bool sizing_adopted_volume(const struct layout *layout, uint32_t lead,
                           const struct fs_geometry *found, struct fs_geometry *volume)
{
    uint32_t start = found->start - min32(found->start, lead);

    start = keeps_start(start, found) ? start : USUAL_START;
    *volume = (struct fs_geometry){
        .kind = found->kind,
        .start = start,
        .sectors = layout->volume_sectors - min32(start, layout->volume_sectors),
        .sector_scale = found->sector_scale,
        .cluster_sectors = found->cluster_sectors,
        .fat_count = 2,
        /* A host may see both, and tells filesystems apart by this. */
        .serial = ~layout->serial,
    };
    return volume->sectors > 0 &&
           fs_format_of(found->kind)->plan_geometry(volume, layout->page_sectors);
}

/* A full card is filled a segment at a time, and cannot use the clusters that lie across two. */
static uint32_t count_straddling(const struct layout *layout, const struct fs_geometry *found)
{
    uint32_t size = found->cluster_sectors;
    uint32_t segment = layout->segment_sectors;

    if ((found->data_start % size == 0 && segment % size == 0) || segment / size >= AMPLE_CLUSTERS)
        return 0;
    return (fs_data_end(found) - found->data_start) / segment * min32(size, segment);
}

int sizing_adopt(struct layout *layout, const struct card *card, uint32_t lead,
                 const struct fs_geometry *found, const struct ftl_options *options)
{
    *layout = (struct layout){
        .kind = found->kind,
        .start = found->start,
        .end = found->start + found->sectors,
        .sector_scale = found->sector_scale,
        .fat_start = fs_copy_start(found, found->fat_count - 1),
        .data_start = found->data_start,
        .serial = found->serial,
    };
    int error = begin(layout, card, options);

    if (error)
        return error;
    if (layout->superblocks[1] + layout->page_sectors > layout->fat_start)
        layout->superblocks[1] = 0;
    if (layout->superblocks[0] + layout->page_sectors > layout->fat_start ||
        (layout->fat_start - layout->start) / layout->sector_scale >
            fs_format_of(layout->kind)->most_reserved)
        return report_error(&options->report, -EINVAL,
                            "%s: its FAT cannot be folded into a reserved area that holds a "
                            "superblock; copy the files off, then run: fatftl format --force %s",
                            card->name, card->name);
    uint32_t sectors = fs_data_end(found) - found->data_start;
    uint32_t spare = sectors / 4;
    struct fs_geometry volume;

    fit_volume(layout, sectors, spare);
    uint32_t straddling = count_straddling(layout, found);
    /* A small card gives up some of its spare before its volume has too few clusters. */
    do {
        fit_volume(layout, sectors - straddling, spare);
        if (layout->volume_sectors && keeps_start(found->start - lead, found))
            layout->volume_sectors += round_up32(found->start - lead, 8);
        spare = spare / 8 * 7;
        straddling /= 2;
    } while (spare > 0 && fs_is_portable(found) &&
             !(sizing_adopted_volume(layout, lead, found, &volume) && fs_is_portable(&volume)));
    return take_size(layout, card, options);
}

/* The largest cluster that the card can show, and of which the volume has enough for any reader. */
bool sizing_volume(const struct layout *layout, enum fs_kind kind, bool with_mbr,
                   struct fs_geometry *chosen)
{
    /* Where the SD Association's format begins its partition, if the volume can afford that. */
    uint32_t start = !with_mbr ? 0 : layout->volume_sectors / 16 >= 8192 ? 8192 : 64;
    struct layout shown = layout_as(layout, kind);
    bool found = false;

    for (uint32_t size = 1; size <= max32(layout->unit_sectors / (kind == FS_EXFAT ? 32 : 64), 1);
         size *= 2) {
        struct fs_geometry view;
        struct fs_geometry geometry = {.kind = kind,
                                       .start = start,
                                       .sectors = layout->volume_sectors - start,
                                       .sector_scale = 1,
                                       .cluster_sectors = size,
                                       .fat_count = 1,
                                       .serial = ~layout->serial};
        if (layout_view(&shown, size, &view) &&
            fs_format_of(kind)->plan_geometry(&geometry, layout->unit_sectors) &&
            (!found || fs_is_customary(&geometry))) {
            *chosen = geometry;
            found = true;
        }
    }
    return found;
}

/* The journal holds, and keeps in reserve, about three times this share of the card's spare. */
#define STAGE_SHARE 16U

uint32_t sizing_stage(const struct layout *layout, uint64_t log_bytes)
{
    uint32_t data_sectors = layout->end - layout->data_start;
    uint32_t spare = data_sectors - min32(data_sectors, layout->volume_sectors);
    uint32_t most =
        max32(round_down32(spare / STAGE_SHARE, layout->segment_sectors), layout->segment_sectors);

    return (uint32_t)min64(min32(most, IMAGE_MAX_SECTORS), log_bytes / SECTOR_BYTES);
}
