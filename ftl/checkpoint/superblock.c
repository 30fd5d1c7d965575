#include "ftl/checkpoint/superblock.h"

#include <xxhash.h>

enum {
    AT_VERSION = 8,
    AT_STATE = 12,
    AT_CHECKSUM = 16,
    AT_WIDE = 24,
    AT_NARROW = 72,
    AT_START = 96,
    AT_ALL_FILES = 152,
    AT_RUN_COUNT = 156,
    AT_RUNS = 160,
    AT_STAGE_ID = 1760,
    AT_HAS_REUSED = 1800,
    AT_VIEW_KIND = 2040,
    AT_VOLUME_KIND = 2044,
    WIDE_FIELDS = 6,
    NARROW_FIELDS = 20,
};

_Static_assert(AT_WIDE + WIDE_FIELDS * 8 == AT_NARROW, "the 64-bit fields fill their place");
_Static_assert(AT_NARROW + NARROW_FIELDS * 4 == AT_ALL_FILES, "the 32-bit fields fill theirs");
_Static_assert(AT_RUNS + FRAMES_MAX_RUNS * 8 == AT_STAGE_ID, "the runs fit");

static const uint8_t magic[8] = "FATFTLSB";

/* The fields in the order of the format, for both directions. */
struct fields {
    uint64_t *wide[WIDE_FIELDS];
    uint32_t *narrow[NARROW_FIELDS];
};

static struct fields fields_of(struct superblock *s)
{
    struct layout *l = &s->layout;
    struct fs_geometry *v = &s->volume;

    return (struct fields){
        {&s->owner.card_id, &s->owner.session, &s->generation, &s->journal.salt,
         &s->journal.next_number, &s->frames_end},
        {&l->volume_sectors, &l->page_sectors,   &l->unit_sectors, &l->segment_sectors,
         &l->superblocks[0], &l->superblocks[1], &l->start,        &l->end,
         &l->sector_scale,   &l->fat_start,      &l->data_start,   &l->serial,
         &v->start,          &v->sectors,        &v->sector_scale, &v->cluster_sectors,
         &v->fat_start,      &v->fat_sectors,    &v->fat_count,    &v->serial},
    };
}

static uint64_t checksum(const uint8_t *bytes)
{
    return XXH3_64bits_withSeed(bytes + AT_WIDE, SUPERBLOCK_BYTES - AT_WIDE,
                                load64(bytes + AT_VERSION));
}

void superblock_encode(const struct superblock *superblock, uint8_t *bytes)
{
    struct superblock copy = *superblock;
    struct fields fields = fields_of(&copy);
    uint8_t *run = bytes + AT_RUNS;

    memset(bytes, 0, SUPERBLOCK_BYTES);
    memcpy(bytes, magic, sizeof magic);
    store32(bytes + AT_VERSION, superblock->version);
    store32(bytes + AT_STATE, superblock->state);
    for (size_t i = 0; i < WIDE_FIELDS; i++)
        store64(bytes + AT_WIDE + i * 8, *fields.wide[i]);
    for (size_t i = 0; i < NARROW_FIELDS; i++)
        store32(bytes + AT_NARROW + i * 4, *fields.narrow[i]);
    store32(bytes + AT_ALL_FILES, superblock->is_all_files);
    store32(bytes + AT_VIEW_KIND, superblock->layout.kind);
    store32(bytes + AT_VOLUME_KIND, superblock->volume.kind);
    store32(bytes + AT_RUN_COUNT, superblock->journal.area.count);
    EXTENTS_ALL (extent, &superblock->journal.area) {
        store32(run, (uint32_t)extent.value);
        store32(run + 4, extent.count);
        run += 8;
    }
    store64(bytes + AT_STAGE_ID, superblock->stage_id);
    store32(bytes + AT_HAS_REUSED, superblock->has_reused);
    store64(bytes + AT_CHECKSUM, checksum(bytes));
}

static bool decode_area(struct superblock *superblock, const uint8_t *bytes)
{
    const struct layout *layout = &superblock->layout;
    struct extents *area = &superblock->journal.area;
    uint32_t runs = load32(bytes + AT_RUN_COUNT);

    for (size_t i = 0; i < runs && runs <= FRAMES_MAX_RUNS; i++) {
        uint32_t start = load32(bytes + AT_RUNS + i * 8);
        uint32_t count = load32(bytes + AT_RUNS + i * 8 + 4);
        if (start < layout->data_start || (uint64_t)start + count > layout->end ||
            (start | count) % layout->page_sectors || (uint64_t)area->keys + count > layout->end) {
            extents_clear(area);
            break;
        }
        extents_set(area, area->keys, count, start);
    }
    superblock->journal.page_sectors = layout->page_sectors;
    return area->count > 0;
}

static bool volume_is_sound(struct superblock *superblock)
{
    struct fs_geometry *volume = &superblock->volume;
    uint64_t end = (uint64_t)volume->start + volume->sectors;

    if (volume->kind >= FS_KINDS || !is_power_of_two(volume->sector_scale) ||
        volume->sector_scale > 8 || !is_power_of_two(volume->cluster_sectors) ||
        volume->cluster_sectors > fs_format_of(volume->kind)->most_cluster_sectors ||
        volume->fat_count < 1 || volume->fat_count > 4 || volume->fat_start <= volume->start ||
        end > superblock->layout.volume_sectors ||
        volume->fat_start + (uint64_t)volume->fat_count * volume->fat_sectors >= end)
        return false;
    fs_format_of(volume->kind)->complete_geometry(volume);
    return volume->cluster_end > FS_FIRST_CLUSTER;
}

uint32_t superblock_version(const uint8_t *bytes)
{
    return load32(bytes + AT_VERSION);
}

uint32_t superblock_start(const uint8_t *bytes)
{
    return load32(bytes + AT_START);
}

bool superblock_is_intact(const uint8_t *bytes)
{
    return load64(bytes + AT_CHECKSUM) == checksum(bytes);
}

enum superblock_verdict superblock_decode(struct superblock *superblock, const uint8_t *bytes,
                                          uint32_t sector, uint32_t card_sectors)
{
    struct fields fields = fields_of(superblock);

    if (memcmp(bytes, magic, sizeof magic) != 0)
        return SUPERBLOCK_NONE;
    if (superblock_version(bytes) > FTL_FORMAT_VERSION)
        return SUPERBLOCK_NEWER;
    if (!superblock_is_intact(bytes) || load32(bytes + AT_STATE) > SUPERBLOCK_CLEAN)
        return SUPERBLOCK_NONE;
    *superblock = (struct superblock){.version = superblock_version(bytes),
                                      .stage_id = load64(bytes + AT_STAGE_ID),
                                      .state = (enum superblock_state)load32(bytes + AT_STATE),
                                      .has_reused = load32(bytes + AT_HAS_REUSED),
                                      .is_all_files = load32(bytes + AT_ALL_FILES)};
    for (size_t i = 0; i < WIDE_FIELDS; i++)
        *fields.wide[i] = load64(bytes + AT_WIDE + i * 8);
    for (size_t i = 0; i < NARROW_FIELDS; i++)
        *fields.narrow[i] = load32(bytes + AT_NARROW + i * 4);
    superblock->layout.kind = load32(bytes + AT_VIEW_KIND);
    superblock->volume.kind = load32(bytes + AT_VOLUME_KIND);
    const uint32_t *places = superblock->layout.superblocks;
    return layout_is_sound(&superblock->layout, card_sectors) &&
                   (sector == places[0] || sector == places[1]) &&
                   (!superblock->is_all_files || volume_is_sound(superblock)) &&
                   decode_area(superblock, bytes)
               ? SUPERBLOCK_GOOD
               : SUPERBLOCK_NONE;
}
