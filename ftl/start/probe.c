#include "ftl/start/probe.h"

#include "fs/signatures.h"
#include "ftl/start/lenient.h"

#define BLANK_SECTORS 2048U

/* Where partitions begin as cameras, the SD formatter, Linux, Windows and macOS make them. */
static const uint32_t usual_starts[] = {32,     63,     64,     128,     2048,   4096,
                                        8192,   16384,  32768,  65536,   206848, 409640,
                                        411648, 526336, 532480, 1050624, 1056768};

struct search {
    struct probe *probe;
    struct lenient lenient;
    struct sector_source card;
    struct fs_disk disk;
};

static int read_card(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    struct card *card = context;

    return card->ops->read(card, buffer, sector_bytes(count), sector_offset(sector));
}

struct sector_source probe_source(struct card *card)
{
    return (struct sector_source){
        .read = read_card, .context = card, .sectors = layout_card_sectors(card)};
}

int probe_boot(const struct sector_source *source, uint32_t start, bool uses_backup,
               struct fs_geometry *geometry, bool *found)
{
    static const struct fs_partitions no_table;
    struct lenient lenient = {.below = *source};
    struct sector_source card = lenient_source(&lenient);
    struct fs_content content;
    int error = (uses_backup ? fs_disk_examine_backup : fs_disk_examine)(
        &card, &no_table, &(struct fs_partition){.start = start}, &content);

    *found = !error && content.fit == FS_FIT_SOUND;
    *geometry = content.geometry;
    extents_clear(&lenient.unreadable);
    return error;
}

static void take_sighting(struct search *search, struct sighting *sighting,
                          const struct fs_partition *own)
{
    struct probe *probe = search->probe;
    const struct layout *layout = &sighting->superblock.layout;
    uint32_t sectors = layout->end - layout->start;
    uint32_t room = search->card.sectors - sighting->start;

    probe->kind = PROBE_OURS;
    probe->partition = own->number;
    probe->start = sighting->start;
    probe->place =
        (struct window_place){sighting_origin(sighting),
                              (uint32_t)min64((uint64_t)layout->start + room, LAYOUT_MAX_SECTORS)};
    probe->superblock = sighting->superblock;
    probe->weaker_superblock = sighting->weaker_superblock;
    probe->good_superblocks = sighting->good_superblocks;
    probe->has_older_superblock = sighting->is_uneven;
    sighting->superblock.journal.area = (struct extents){0};
    if (layout->end > probe->place.sectors) {
        probe->obstacle = OBSTACLE_SHORT_CARD;
        probe->missing_bytes = sector_offset(layout->end - probe->place.sectors);
    } else if (fs_partitions_find(&search->disk.table, sighting->start, sectors, own)) {
        probe->obstacle = OBSTACLE_OVERLAP;
    }
}

/* With a null `own` it only learns the generation, so that a new superblock will outrank these. */
static int look_for_ours(struct search *search, uint32_t start, const struct fs_partition *own)
{
    struct probe *probe = search->probe;
    struct sighting sighting;
    int error = sighting_look(&sighting, &search->card, start);

    probe->generation = max64(probe->generation, sighting.superblock.generation);
    if (!error && own && sighting.newer_version) {
        probe->kind = PROBE_NEWER;
        probe->newer_version = sighting.newer_version;
    } else if (!error && own && sighting.good_superblocks > 0 && !sighting.is_left_over) {
        take_sighting(search, &sighting, own);
    }
    extents_clear(&sighting.superblock.journal.area);
    return error;
}

static bool is_ours(const struct probe *probe)
{
    return probe->kind == PROBE_OURS || probe->kind == PROBE_NEWER;
}

static int look_in_partitions(struct search *search)
{
    const struct fs_partitions *table = &search->disk.table;
    int error = table->is_present ? look_for_ours(search, 0, NULL) : 0;

    for (uint32_t i = 0; i < table->count && !error && !is_ours(search->probe); i++)
        error = look_for_ours(search, table->items[i].start, &table->items[i]);
    return error;
}

static int are_zeros(const struct sector_source *card, uint32_t start, uint32_t end, bool *zeros)
{
    uint32_t count = end - min32(start, end);
    uint8_t *bytes = memory_resize(NULL, count, SECTOR_BYTES);
    int error = count ? source_read(card, bytes, start, count) : 0;

    *zeros = !error && (!count || bytes_zero(bytes, sector_bytes(count)));
    free(bytes);
    return error;
}

/* A plain filesystem, unless it has been found to be something else. */
static void take_content(struct search *search, const struct fs_content *content,
                         enum obstacle obstacle)
{
    struct probe *probe = search->probe;

    probe->kind = PROBE_PLAIN;
    probe->obstacle = obstacle;
    probe->partition = content->partition.number;
    probe->start = content->partition.start;
    probe->has_filesystem = true;
    probe->geometry = content->geometry;
}

static enum obstacle judge_content(struct search *search, const struct fs_content *content,
                                   bool was_chosen)
{
    const struct fs_partitions *table = &search->disk.table;
    const struct fs_geometry *geometry = &content->geometry;

    switch (content->fit) {
    case FS_FIT_OUTRANKED:
        return OBSTACLE_OUTRANKED;
    case FS_FIT_OVERLAPS:
        return OBSTACLE_OVERLAP;
    case FS_FIT_EXCEEDS_PARTITION:
        search->probe->missing_bytes =
            sector_offset(geometry->sectors - content->partition.sectors);
        return OBSTACLE_SHORT_PARTITION;
    case FS_FIT_EXCEEDS_DISK:
        search->probe->missing_bytes =
            sector_offset(geometry->start + geometry->sectors - search->card.sectors);
        return OBSTACLE_SHORT_CARD;
    default:
        break;
    }
    if (table->is_uncertain)
        return OBSTACLE_DAMAGED_TABLE;
    if (content->partition.is_efi && table->count > 1 && !was_chosen)
        return OBSTACLE_ONLY_EFI;
    /* A card view has a superblock before its table. */
    uint32_t reach = min32(geometry->fat_start - geometry->start, LAYOUT_SUPERBLOCK_REACH);
    uint32_t first = min32(reach, fs_format_of(geometry->kind)->boot_sectors);
    return content->may_be_view && reach > first &&
                   extents_overlap(&search->lenient.unreadable, geometry->start + first,
                                   reach - first)
               ? OBSTACLE_UNREADABLE
               : OBSTACLE_NONE;
}

/* `*other` names what is there instead, if that is known. */
static int look_for_plain(struct search *search, const struct fs_partition *partition,
                          bool was_chosen, const char **other)
{
    const struct fs_partitions *table = &search->disk.table;
    struct fs_signature signature;
    struct fs_content content;
    int error = fs_signature_find(&search->card, partition->start, &signature);

    if (!error)
        error = fs_disk_examine(&search->card, table, partition, &content);
    if (error)
        return error;
    *other = *other ? *other : signature.what;
    bool uses_backup = content.fit == FS_FIT_NONE && !signature.what;
    if (uses_backup)
        error = fs_disk_examine_backup(&search->card, table, partition, &content);
    if (error || content.fit == FS_FIT_NONE)
        return error;
    take_content(search, &content, judge_content(search, &content, was_chosen));
    search->probe->uses_backup = uses_backup;
    if (!uses_backup || search->probe->obstacle)
        return 0;
    if (!extents_overlap(&search->lenient.unreadable, partition->start, 1))
        search->probe->obstacle = OBSTACLE_DAMAGED_BOOT;
    else if (partition->start == 0)
        search->probe->obstacle = OBSTACLE_UNREADABLE_TABLE;
    return 0;
}

static bool differ_by_a_bit(uint32_t a, uint32_t b)
{
    return is_power_of_two(a ^ b);
}

/*
 * A filesystem that no table leads to. It may have lost the table, or be the remains of one. Ours
 * is opened if nothing else claims its place, and nothing has been written in front of it.
 */
static int consider_unlisted(struct search *search, const struct fs_content *content)
{
    const struct fs_partitions *table = &search->disk.table;
    uint32_t start = content->partition.start;
    const struct fs_partition *own = table->is_present ? NULL : table->items;
    bool is_bare = false;

    for (uint32_t i = 0; i < table->count && !own; i++)
        own = differ_by_a_bit(table->items[i].start, start) ? &table->items[i] : NULL;
    if (fs_partitions_find(table, start, content->geometry.sectors, own))
        return 0;
    int error = are_zeros(&search->card, FS_TABLE_SECTORS, min32(start, BLANK_SECTORS), &is_bare);
    if (!error &&
        (is_bare || table->is_present || extents_overlap(&search->lenient.unreadable, 0, 1)))
        error = look_for_ours(search, start, own ? own : &content->partition);
    if (!error && !is_ours(search->probe))
        take_content(search, content, OBSTACLE_UNLISTED);
    return error;
}

static int look_for_unlisted(struct search *search)
{
    static const struct fs_partitions no_table;
    int error = 0;

    for (size_t i = 0; i < sizeof usual_starts / sizeof *usual_starts && !error &&
                       usual_starts[i] < search->card.sectors && search->probe->kind == PROBE_BLANK;
         i++) {
        struct fs_content content;
        error = fs_disk_examine(&search->card, &no_table,
                                &(struct fs_partition){.start = usual_starts[i]}, &content);
        if (!error && content.fit == FS_FIT_SOUND)
            error = consider_unlisted(search, &content);
    }
    return error;
}

static int look_under_table(struct search *search)
{
    static const struct fs_partitions no_table;
    struct fs_content content;
    int error = fs_disk_examine(&search->card, &no_table, &(struct fs_partition){0}, &content);

    if (!error && content.fit != FS_FIT_NONE)
        take_content(search, &content, OBSTACLE_UNDER_TABLE);
    return error;
}

/* What sector 0 would have said is not known if it cannot be read. */
static int name_unknown(struct search *search)
{
    struct probe *probe = search->probe;
    uint32_t sectors = search->card.sectors;
    bool is_blank = false;
    int error = are_zeros(&search->card, 0, min32(BLANK_SECTORS, sectors), &is_blank);

    if (is_blank)
        error =
            are_zeros(&search->card, sectors - min32(BLANK_SECTORS, sectors), sectors, &is_blank);
    bool is_unreadable = extents_overlap(&search->lenient.unreadable, 0, 1);
    probe->kind = is_blank && !is_unreadable ? PROBE_BLANK : PROBE_FOREIGN;
    probe->what = is_unreadable                   ? "something whose first sector cannot be read"
                  : is_blank                      ? "nothing"
                  : search->disk.table.is_present ? "a partition table"
                                                  : "data that is not FAT32 or exFAT";
    return error;
}

static int look_in_chosen(struct search *search, uint32_t number)
{
    const struct fs_partitions *table = &search->disk.table;
    struct probe *probe = search->probe;

    probe->kind = PROBE_FOREIGN;
    probe->obstacle = OBSTACLE_NO_PARTITION;
    for (const struct fs_partition *partition = table->items;
         partition < table->items + table->count; partition++) {
        if (partition->number != number)
            continue;
        probe->obstacle = OBSTACLE_NONE;
        int error = look_for_plain(search, partition, true, &probe->what);
        probe->what = probe->what ? probe->what : "data that is not FAT32 or exFAT";
        return error;
    }
    return 0;
}

static int look_for_others(struct search *search)
{
    const struct fs_partitions *table = &search->disk.table;
    const struct fs_content *chosen = &search->disk.chosen;
    struct probe *probe = search->probe;
    int error = 0;

    if (chosen->fit != FS_FIT_NONE)
        return look_for_plain(search, &chosen->partition, false, &probe->what);
    for (uint32_t i = 0; i < table->count && !error && probe->kind == PROBE_BLANK; i++)
        error = look_for_plain(search, &table->items[i], false, &probe->what);
    if (!error && probe->kind == PROBE_BLANK && (table->is_present || !probe->what))
        error = look_for_unlisted(search);
    if (!error && probe->kind == PROBE_BLANK && table->is_present && !probe->what)
        error = look_under_table(search);
    if (error || probe->kind != PROBE_BLANK)
        return error;
    if (!probe->what)
        return name_unknown(search);
    probe->kind = PROBE_FOREIGN;
    return 0;
}

int probe_card(struct card *card, uint32_t partition, struct probe *probe)
{
    struct search search = {.probe = probe, .lenient.below = probe_source(card)};

    search.card = lenient_source(&search.lenient);
    *probe = (struct probe){.what = search.card.sectors ? NULL : "nothing"};
    if (search.card.sectors == 0)
        return 0;
    int error = fs_disk_read(&search.card, card->sector_bytes / SECTOR_BYTES, &search.disk);
    if (!error)
        error = look_in_partitions(&search);
    if (!error && !is_ours(probe))
        error = partition ? look_in_chosen(&search, partition) : look_for_others(&search);
    if (is_ours(probe))
        probe->what = "a fatftl volume";
    else if (probe->kind == PROBE_PLAIN && probe->obstacle != OBSTACLE_OUTRANKED)
        probe->what =
            probe->geometry.kind == FS_EXFAT ? "an exFAT filesystem" : "a FAT32 filesystem";
    extents_clear(&search.lenient.unreadable);
    return error;
}
