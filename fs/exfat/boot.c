#include "fs/exfat/boot.h"

#include "base/memory.h"

enum {
    BOOT_NAME = 3,
    BOOT_ZEROS = 11,
    BOOT_PARTITION = 64,
    BOOT_SECTORS = 72,
    BOOT_FAT = 80,
    BOOT_FAT_SECTORS = 84,
    BOOT_HEAP = 88,
    BOOT_CLUSTERS = 92,
    BOOT_ROOT = 96,
    BOOT_SERIAL = 100,
    BOOT_MINOR = 104,
    BOOT_MAJOR = 105,
    BOOT_FLAGS = 106,
    BOOT_SECTOR_SHIFT = 108,
    BOOT_CLUSTER_SHIFT = 109,
    BOOT_FATS = 110,
    BOOT_DRIVE = 111,
    BOOT_PERCENT = 112,
    BOOT_CODE = 120,
    BOOT_TABLE = 446, /* from here on, some readers look for partitions */
    BOOT_SIGNATURE = 510,

    /* The end of the boot code, which we fill so that the checksum stays as it is. */
    BALLAST_BYTES = 72,
    BOOT_BALLAST = BOOT_TABLE - BALLAST_BYTES,

    REGION_SECTORS = EXFAT_BOOT_AREA / 2,
    EXTENDED_SECTORS = 8,
    FLAG_DIRTY = 0x02,
    PERCENT_UNKNOWN = 0xFF,
    HALT = 0xF4,
};

#define SIGNATURE 0xAA55U
#define USUAL_SUM 0xE0000000U

static const uint8_t jump_and_name[BOOT_ZEROS] = {0xEB, BOOT_CODE - 2, 0x90, 'E', 'X', 'F',
                                                  'A',  'T',           ' ',  ' ', ' '};

bool exfat_boot_decode(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                       struct fs_geometry *geometry)
{
    uint32_t shift = sector[BOOT_SECTOR_SHIFT] - 9U;
    uint32_t fats = sector[BOOT_FATS];

    if (memcmp(sector + BOOT_NAME, jump_and_name + BOOT_NAME, BOOT_ZEROS - BOOT_NAME) != 0 ||
        !bytes_zero(sector + BOOT_ZEROS, BOOT_PARTITION - BOOT_ZEROS) || shift > 3 ||
        shift + sector[BOOT_CLUSTER_SHIFT] > 16 || fats < 1 || fats > 2 ||
        load64(sector + BOOT_SECTORS) > disk_sectors)
        return false;
    uint64_t sectors = load64(sector + BOOT_SECTORS) << shift;
    uint64_t fat = (uint64_t)load32(sector + BOOT_FAT) << shift;
    uint64_t fat_sectors = (uint64_t)load32(sector + BOOT_FAT_SECTORS) << shift;
    uint64_t heap = (uint64_t)load32(sector + BOOT_HEAP) << shift;
    uint64_t clusters = load32(sector + BOOT_CLUSTERS);
    uint32_t cluster_sectors = 1U << (shift + sector[BOOT_CLUSTER_SHIFT]);
    if (start + sectors > disk_sectors || fat < EXFAT_BOOT_AREA << shift ||
        fat + fats * fat_sectors > heap || heap + clusters * cluster_sectors > sectors ||
        (clusters + FS_FIRST_CLUSTER) * 4 > fat_sectors * SECTOR_BYTES)
        return false;
    *geometry = (struct fs_geometry){
        .kind = FS_EXFAT,
        .start = start,
        .sectors = (uint32_t)sectors,
        .sector_scale = 1U << shift,
        .cluster_sectors = cluster_sectors,
        .fat_start = start + (uint32_t)fat,
        .fat_sectors = (uint32_t)(heap - fat) / fats,
        .fat_count = fats,
        .data_start = start + (uint32_t)heap,
        .cluster_end = (uint32_t)clusters + FS_FIRST_CLUSTER,
        .root_cluster = load32(sector + BOOT_ROOT),
        .backup_sector = start + (REGION_SECTORS << shift),
        .serial = load32(sector + BOOT_SERIAL),
    };
    return fs_is_cluster(geometry, geometry->root_cluster);
}

void exfat_geometry_complete(struct fs_geometry *geometry)
{
    geometry->data_start = fs_copy_start(geometry, geometry->fat_count);
    geometry->backup_sector = geometry->start + REGION_SECTORS * geometry->sector_scale;
    fs_count_clusters(geometry, EXFAT_MAX_CLUSTERS);
}

/* The checksum of the region's first bytes. */
static uint32_t sum_up_to(const uint8_t *region, size_t end)
{
    uint32_t sum = 0;

    for (size_t at = 0; at < end; at++)
        if (at != BOOT_FLAGS && at != BOOT_FLAGS + 1 && at != BOOT_PERCENT)
            sum = exfat_sum(sum, region[at]);
    return sum;
}

static bool is_sealed(const uint8_t *region, size_t step)
{
    uint32_t sum = sum_up_to(region, (REGION_SECTORS - 1) * step);

    for (size_t at = (REGION_SECTORS - 1) * step; at < REGION_SECTORS * step; at += 4)
        if (load32(region + at) != sum)
            return false;
    return true;
}

/* Sets `*why` unless the region at `sector` is a sound one of this filesystem. */
static int vet_region(const struct sector_source *source, const struct fs_geometry *geometry,
                      uint32_t sector, const char **why)
{
    uint32_t sectors = REGION_SECTORS * geometry->sector_scale;
    uint8_t *region = memory_zeroed(sectors, SECTOR_BYTES);
    int error = source_read(source, region, sector, sectors);
    struct fs_geometry found;

    if (error || !is_sealed(region, sector_bytes(geometry->sector_scale)) ||
        !exfat_boot_decode(region, geometry->start, UINT32_MAX, &found) ||
        memcmp(&found, geometry, sizeof found) != 0)
        *why = "its exFAT boot region has a wrong checksum";
    else
        *why = region[BOOT_MAJOR] == 1 ? NULL : "its exFAT is of an unknown revision";
    free(region);
    return error;
}

int exfat_boot_vet(const struct sector_source *source, const struct fs_geometry *geometry,
                   bool is_ours, const char **why)
{
    const char *of_backup;

    if (geometry->fat_count > 1)
        *why = "its exFAT has two FATs (TexFAT)";
    else if (geometry->cluster_end > EXFAT_MAX_CLUSTERS + FS_FIRST_CLUSTER)
        *why = "its exFAT has too many clusters";
    if (*why || is_ours)
        return 0;
    int error = vet_region(source, geometry, geometry->start, why);
    if (!*why || vet_region(source, geometry, geometry->backup_sector, &of_backup) || of_backup)
        return error;
    *why = NULL;
    return 0;
}

bool exfat_boot_has_ballast(const uint8_t *sector)
{
    const uint8_t *ballast = sector + BOOT_BALLAST;

    for (size_t at = sizeof(uint64_t); at < BALLAST_BYTES; at++)
        if (ballast[at] > 1)
            return false;
    return !bytes_zero(ballast, BALLAST_BYTES);
}

/*
 * Each byte adds to the sum's lowest bit, which then turns out of reach, so 32 bytes of 0 or 1 set
 * it bit by bit, unless a carry runs on into the bits that are set. Then it is tried again: from
 * another sum, and ending earlier, since the zeros that follow only turn it.
 */
static void steer_sum(uint8_t *boot, uint32_t wanted)
{
    uint8_t *ballast = boot + BOOT_BALLAST;

    for (uint32_t attempt = 0; attempt < 1024; attempt++) {
        if (sum_up_to(boot, BOOT_TABLE) == wanted && exfat_boot_has_ballast(boot))
            return;
        size_t first = BALLAST_BYTES - 32 - attempt % 32;
        memset(ballast, 0, BALLAST_BYTES);
        store64(ballast, attempt * UINT64_C(0x9E3779B97F4A7C15));
        uint32_t sum = sum_up_to(boot, BOOT_BALLAST + first);
        for (size_t at = first; at < first + 32; at++) {
            ballast[at] = (uint8_t)((sum >> 1 ^ wanted >> (at + 1 + 96 - BALLAST_BYTES) % 32) & 1);
            sum = exfat_sum(sum, ballast[at]);
        }
    }
}

static void encode_blank(uint8_t *region, size_t step)
{
    memset(region, 0, REGION_SECTORS * step);
    memset(region + BOOT_CODE, HALT, BOOT_BALLAST - BOOT_CODE);
    store16(region + BOOT_SIGNATURE, SIGNATURE);
    for (size_t sector = 1; sector <= EXTENDED_SECTORS; sector++)
        store16(region + (sector + 1) * step - 2, SIGNATURE);
}

static uint8_t percent_in_use(const struct fs_geometry *geometry, uint32_t free_clusters)
{
    uint64_t clusters = geometry->cluster_end - FS_FIRST_CLUSTER;

    return (uint8_t)(free_clusters > clusters ? PERCENT_UNKNOWN
                                              : (clusters - free_clusters) * 100 / clusters);
}

static void encode_parameters(uint8_t *boot, const struct fs_geometry *geometry)
{
    uint32_t scale = geometry->sector_scale;

    memset(boot, 0, BOOT_CODE);
    memcpy(boot, jump_and_name, sizeof jump_and_name);
    store64(boot + BOOT_PARTITION, geometry->start / scale);
    store64(boot + BOOT_SECTORS, geometry->sectors / scale);
    store32(boot + BOOT_FAT, (geometry->fat_start - geometry->start) / scale);
    store32(boot + BOOT_FAT_SECTORS, (uint32_t)divide_up(fs_table_sectors(geometry), scale));
    store32(boot + BOOT_HEAP, (geometry->data_start - geometry->start) / scale);
    store32(boot + BOOT_CLUSTERS, geometry->cluster_end - FS_FIRST_CLUSTER);
    store32(boot + BOOT_ROOT, geometry->root_cluster);
    store32(boot + BOOT_SERIAL, geometry->serial);
    boot[BOOT_MAJOR] = 1;
    boot[BOOT_SECTOR_SHIFT] = (uint8_t)__builtin_ctz(scale * SECTOR_BYTES);
    boot[BOOT_CLUSTER_SHIFT] = (uint8_t)__builtin_ctz(geometry->cluster_sectors / scale);
    boot[BOOT_FATS] = 1;
    boot[BOOT_DRIVE] = 0x80;
    boot[BOOT_PERCENT] = PERCENT_UNKNOWN;
}

void exfat_boot_encode(uint8_t *area, const struct fs_geometry *geometry, uint32_t free_clusters)
{
    size_t step = sector_bytes(geometry->sector_scale);
    size_t summed = (REGION_SECTORS - 1) * step;
    struct fs_geometry old;
    bool is_sound =
        exfat_boot_decode(area, geometry->start, UINT32_MAX, &old) && is_sealed(area, step);
    uint32_t wanted = is_sound ? sum_up_to(area, BOOT_TABLE) : USUAL_SUM;

    if (!is_sound)
        encode_blank(area, step);
    encode_parameters(area, geometry);
    steer_sum(area, wanted);
    uint32_t sum = sum_up_to(area, summed);
    for (size_t at = 0; at < step; at += 4)
        store32(area + summed + at, sum);
    memcpy(area + REGION_SECTORS * step, area, REGION_SECTORS * step);
    area[BOOT_PERCENT] = percent_in_use(geometry, free_clusters);
}

bool exfat_boot_mark_clean(uint8_t *sector, const struct fs_geometry *geometry,
                           uint32_t free_clusters)
{
    uint8_t percent = percent_in_use(geometry, free_clusters);
    /* Linux never sets the percentage, and mkfs.exfat leaves it at 0. */
    bool is_off = sector[BOOT_PERCENT] != percent && sector[BOOT_PERCENT] != 0 &&
                  sector[BOOT_PERCENT] != PERCENT_UNKNOWN;
    bool is_dirty = sector[BOOT_FLAGS] & FLAG_DIRTY;

    sector[BOOT_FLAGS] &= (uint8_t)~FLAG_DIRTY;
    if (is_off)
        sector[BOOT_PERCENT] = PERCENT_UNKNOWN;
    return is_dirty || is_off;
}
