#include "fs/fat32/boot.h"

enum {
    BOOT_OEM = 3,
    BOOT_SECTOR_BYTES = 11,
    BOOT_CLUSTER_SECTORS = 13,
    BOOT_RESERVED = 14,
    BOOT_FATS = 16,
    BOOT_ROOT_ENTRIES = 17,
    BOOT_SECTORS16 = 19,
    BOOT_MEDIA = 21,
    BOOT_FAT_SECTORS16 = 22,
    BOOT_TRACK_SECTORS = 24,
    BOOT_HEADS = 26,
    BOOT_HIDDEN = 28,
    BOOT_SECTORS = 32,
    BOOT_FAT_SECTORS = 36,
    BOOT_FLAGS = 40,
    BOOT_ROOT = 44,
    BOOT_INFO = 48,
    BOOT_BACKUP = 50,
    BOOT_DRIVE = 64,
    BOOT_STATE = 65,
    BOOT_EXTENDED = 66,
    BOOT_SERIAL = 67,
    BOOT_LABEL = 71,
    BOOT_TYPE = 82,
    BOOT_CODE = 90,
    BOOT_SIGNATURE = 510,

    INFO_LEAD = 0,
    INFO_MIDDLE = 484,
    INFO_FREE = 488,
    INFO_NEXT = 492,
};

#define FLAG_NOT_MIRRORED 0x80U
#define STATE_MOUNTED 0x01U
#define SIGNATURE 0xAA55U
#define INFO_LEAD_MAGIC 0x41615252U
#define INFO_MIDDLE_MAGIC 0x61417272U
#define MAX_FATS 4U

static void count_clusters(struct fs_geometry *geometry)
{
    geometry->data_start = fs_copy_start(geometry, geometry->fat_count);
    fs_count_clusters(geometry, FAT_MAX_CLUSTERS);
}

/* The position of the filesystem's sector `number` if it is a reserved one, else 0. */
static uint32_t reserved_sector(const struct fs_geometry *geometry, uint32_t number)
{
    uint32_t offset = number * geometry->sector_scale;

    return number && offset < geometry->fat_start - geometry->start ? geometry->start + offset : 0;
}

bool fat_boot_decode(const uint8_t *sector, uint32_t start, uint32_t disk_sectors,
                     struct fs_geometry *geometry)
{
    uint32_t sector_size = load16(sector + BOOT_SECTOR_BYTES);
    uint32_t scale = sector_size / SECTOR_BYTES;
    uint32_t short_total = load16(sector + BOOT_SECTORS16);
    uint64_t sectors =
        (uint64_t)scale * (short_total ? short_total : load32(sector + BOOT_SECTORS));
    uint64_t fat_sectors = (uint64_t)scale * load32(sector + BOOT_FAT_SECTORS);
    uint32_t reserved = scale * load16(sector + BOOT_RESERVED);
    uint32_t cluster_sectors = scale * sector[BOOT_CLUSTER_SECTORS];
    uint32_t fats = sector[BOOT_FATS];
    uint32_t flags = load16(sector + BOOT_FLAGS);

    if (!is_power_of_two(sector_size) || scale < 1 || scale > 8 ||
        !is_power_of_two(cluster_sectors) || cluster_sectors > FAT_MAX_CLUSTER_SECTORS ||
        (sector[BOOT_MEDIA] < 0xF8 && sector[BOOT_MEDIA] != 0xF0) ||
        load16(sector + BOOT_FAT_SECTORS16) != 0 || load16(sector + BOOT_ROOT_ENTRIES) != 0 ||
        reserved == 0 || fat_sectors == 0 || fats < 1 || fats > MAX_FATS ||
        start + sectors > disk_sectors || reserved + fats * fat_sectors >= sectors)
        return false;
    *geometry = (struct fs_geometry){
        .start = start,
        .sectors = (uint32_t)sectors,
        .sector_scale = scale,
        .cluster_sectors = cluster_sectors,
        .fat_start = start + reserved,
        .fat_sectors = (uint32_t)fat_sectors,
        .fat_count = fats,
        .active_fat = flags & FLAG_NOT_MIRRORED ? flags & 0x0F : 0,
        .root_cluster = load32(sector + BOOT_ROOT),
        .serial = load32(sector + BOOT_SERIAL),
    };
    count_clusters(geometry);
    geometry->info_sector = reserved_sector(geometry, load16(sector + BOOT_INFO));
    geometry->backup_sector = reserved_sector(geometry, load16(sector + BOOT_BACKUP));
    return geometry->active_fat < fats && fs_is_cluster(geometry, geometry->root_cluster);
}

bool fat_boot_has_one_table(const uint8_t *sector)
{
    return sector[BOOT_FATS] == 1;
}

void fat_geometry_complete(struct fs_geometry *geometry)
{
    count_clusters(geometry);
    geometry->info_sector = reserved_sector(geometry, FAT_INFO_AT);
    geometry->backup_sector = reserved_sector(geometry, FAT_BACKUP_AT);
}

static void encode_blank(uint8_t *sector)
{
    static const uint8_t jump[] = {0xEB, BOOT_CODE - 2, 0x90};
    static const uint8_t not_bootable[] = {0xCD, 0x18, 0xEB, 0xFE};
    static const uint8_t oem[8] = "MSWIN4.1"; /* the name that the fewest drivers object to */

    memset(sector, 0, SECTOR_BYTES);
    memcpy(sector, jump, sizeof jump);
    memcpy(sector + BOOT_OEM, oem, sizeof oem);
    store16(sector + BOOT_TRACK_SECTORS, 32);
    store16(sector + BOOT_HEADS, 64);
    sector[BOOT_DRIVE] = 0x80;
    memcpy(sector + BOOT_CODE, not_bootable, sizeof not_bootable);
}

static void encode_parameters(uint8_t *sector, const struct fs_geometry *geometry,
                              const uint8_t *label)
{
    static const uint8_t no_label[FAT_LABEL_BYTES] = "NO NAME    ";
    static const uint8_t type[8] = "FAT32   ";
    uint32_t scale = geometry->sector_scale;

    store16(sector + BOOT_SECTOR_BYTES, scale * SECTOR_BYTES);
    sector[BOOT_CLUSTER_SECTORS] = (uint8_t)(geometry->cluster_sectors / scale);
    store16(sector + BOOT_RESERVED, (geometry->fat_start - geometry->start) / scale);
    sector[BOOT_FATS] = (uint8_t)geometry->fat_count;
    store16(sector + BOOT_SECTORS16, 0);
    sector[BOOT_MEDIA] = 0xF8;
    store32(sector + BOOT_HIDDEN, geometry->start / scale);
    store32(sector + BOOT_SECTORS, geometry->sectors / scale);
    store32(sector + BOOT_FAT_SECTORS, geometry->fat_sectors / scale);
    store16(sector + BOOT_FLAGS, 0);
    store32(sector + BOOT_ROOT, geometry->root_cluster);
    store16(sector + BOOT_INFO, geometry->info_sector ? FAT_INFO_AT : 0);
    store16(sector + BOOT_BACKUP, geometry->backup_sector ? FAT_BACKUP_AT : 0);
    sector[BOOT_STATE] = 0;
    sector[BOOT_EXTENDED] = 0x29;
    store32(sector + BOOT_SERIAL, geometry->serial);
    memcpy(sector + BOOT_LABEL, label ? label : no_label, FAT_LABEL_BYTES);
    memcpy(sector + BOOT_TYPE, type, sizeof type);
    store16(sector + BOOT_SIGNATURE, SIGNATURE); /* Linux does without it, but Windows does not */
}

void fat_boot_encode(uint8_t *area, const struct fs_geometry *geometry, const uint8_t *label,
                     uint32_t free_clusters)
{
    size_t step = sector_bytes(geometry->sector_scale);
    uint8_t *info = area + FAT_INFO_AT * step;
    struct fs_geometry old;

    if (!fat_boot_decode(area, geometry->start, UINT32_MAX, &old)) {
        memset(area, 0, FAT_BOOT_AREA * step);
        encode_blank(area);
    }
    encode_parameters(area, geometry, label);
    memset(info, 0, step);
    store32(info + INFO_LEAD, INFO_LEAD_MAGIC);
    store32(info + INFO_MIDDLE, INFO_MIDDLE_MAGIC);
    store32(info + INFO_FREE, free_clusters);
    store32(info + INFO_NEXT, FS_FIRST_CLUSTER);
    store16(info + BOOT_SIGNATURE, SIGNATURE);
    memcpy(area + FAT_BACKUP_AT * step, area, 2 * step);
}

bool fat_boot_mark_clean(uint8_t *sector)
{
    bool mounted = sector[BOOT_STATE] & STATE_MOUNTED;

    sector[BOOT_STATE] &= (uint8_t)~STATE_MOUNTED;
    return mounted;
}

bool fat_info_correct(uint8_t *sector, uint32_t free_clusters)
{
    if (load32(sector + INFO_LEAD) != INFO_LEAD_MAGIC ||
        load32(sector + INFO_MIDDLE) != INFO_MIDDLE_MAGIC ||
        load32(sector + INFO_FREE) == free_clusters)
        return false;
    store32(sector + INFO_FREE, free_clusters);
    return true;
}
