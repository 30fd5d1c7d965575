#include "tests/support/mkfs.h"

#include <errno.h>

#include "base/memory.h"
#include "tests/support/exfat_mkfs.h"
#include "tests/support/fields.h"
#include "tests/support/layout.h"

#define GPT_TABLE_BYTES (128 * GPT_PARTITION_BYTES)
#define OTHER_PARTITION_START 40
#define BACKUP_SECTOR 6

/* Counts are in the filesystem's own sectors. */
struct plan {
    struct mkfs_options options;
    const struct disk *disk;
    uint32_t disk_sectors;
    uint32_t sectors;
    uint32_t fat_sectors;
    uint32_t clusters;
    int error;
};

static uint8_t *blank(const struct plan *plan, uint32_t sectors)
{
    return memory_zeroed(sectors, plan->options.sector_bytes);
}

static void put(struct plan *plan, const uint8_t *bytes, uint32_t sectors, uint32_t at)
{
    size_t size = plan->options.sector_bytes;
    if (!plan->error)
        plan->error = plan->disk->write(plan->disk->context, bytes, sectors * size, at * size);
}

static void put_text(uint8_t *field, size_t width, const char *text)
{
    for (size_t i = 0; i < width; i++)
        field[i] = *text ? (uint8_t)*text++ : ' ';
}

uint32_t crc32_of(const uint8_t *bytes, size_t length)
{
    uint32_t crc = UINT32_MAX;
    for (size_t bit = 0; bit < 8 * length; bit++)
        crc = crc >> 1 ^ ((crc ^ (uint32_t)bytes[bit / 8] >> bit % 8) & 1 ? 0xEDB88320 : 0);
    return ~crc;
}

static uint32_t gpt_table_sectors(const struct plan *plan)
{
    return GPT_TABLE_BYTES / plan->options.sector_bytes;
}

static void put_gpt_copy(struct plan *plan, const uint8_t *table, uint32_t at, uint32_t table_at)
{
    uint8_t *header = blank(plan, 1);
    put_text(header, 8, "EFI PART");
    store32(header + 8, 0x10000);
    store32(header + 12, 92);
    store64(header + 24, at);
    store64(header + 32, plan->disk_sectors - at);
    store64(header + 40, 2 + gpt_table_sectors(plan));
    store64(header + 48, plan->disk_sectors - 2 - gpt_table_sectors(plan));
    store32(header + 56, plan->options.serial);
    store64(header + GPT_TABLE, table_at);
    store32(header + GPT_COUNT, GPT_TABLE_BYTES / GPT_PARTITION_BYTES);
    store32(header + 84, GPT_PARTITION_BYTES);
    store32(header + 88, crc32_of(table, GPT_TABLE_BYTES));
    store32(header + 16, crc32_of(header, 92));
    put(plan, header, 1, at);
    put(plan, table, gpt_table_sectors(plan), table_at);
    free(header);
}

static uint8_t *add_gpt_partition(uint8_t *partition, uint32_t start, uint32_t sectors)
{
    /* The type "basic data". */
    store64(partition, UINT64_C(0x4433B9E5EBD0A0A2));
    store64(partition + 8, UINT64_C(0xC79926B7B668C087));
    store32(partition + 16, start);
    store64(partition + GPT_FIRST, start);
    store64(partition + GPT_LAST, start + sectors - 1);
    return partition + GPT_PARTITION_BYTES;
}

static void put_gpt(struct plan *plan)
{
    uint32_t start = plan->options.start_sector;
    uint8_t *table = blank(plan, gpt_table_sectors(plan));
    uint8_t *next = table;
    if (plan->options.second_partition)
        next = add_gpt_partition(next, OTHER_PARTITION_START, start - OTHER_PARTITION_START);
    add_gpt_partition(next, start, plan->sectors);
    put_gpt_copy(plan, table, 1, 2);
    put_gpt_copy(plan, table, plan->disk_sectors - 1, start + plan->sectors);
    free(table);
}

static uint8_t *add_mbr_partition(uint8_t *partition, uint8_t type, uint32_t start,
                                  uint32_t sectors)
{
    partition[MBR_TYPE] = type;
    store32(partition + MBR_START, start);
    store32(partition + MBR_SECTORS, sectors);
    return partition + MBR_PARTITION_BYTES;
}

static void put_partition_table(struct plan *plan)
{
    uint32_t start = plan->options.start_sector;
    uint8_t *mbr = blank(plan, 1);
    uint8_t *next = mbr + MBR_PARTITIONS;
    if (plan->options.table == MKFS_GPT) {
        add_mbr_partition(next, 0xEE, 1, plan->disk_sectors - 1);
        put_gpt(plan);
    } else {
        if (plan->options.second_partition)
            next =
                add_mbr_partition(next, 0x83, OTHER_PARTITION_START, start - OTHER_PARTITION_START);
        add_mbr_partition(next, plan->options.exfat ? 0x07 : 0x0C, start, plan->sectors);
    }
    store16(mbr + BPB_SIGNATURE, 0xAA55);
    put(plan, mbr, 1, 0);
    free(mbr);
}

static void encode_boot(const struct plan *plan, uint8_t *boot)
{
    const struct mkfs_options *options = &plan->options;
    put_text(boot, 11, "\xEB\x58\x90MSWIN4.1");
    store16(boot + BPB_SECTOR_BYTES, options->sector_bytes);
    boot[BPB_CLUSTER_SECTORS] = (uint8_t)(options->cluster_bytes / options->sector_bytes);
    store16(boot + BPB_RESERVED, options->reserved_sectors);
    boot[BPB_FAT_COUNT] = (uint8_t)options->fat_count;
    boot[BPB_MEDIA] = 0xF8;
    store16(boot + BPB_TRACK_SECTORS, 1);
    store16(boot + BPB_HEADS, 1);
    store32(boot + BPB_HIDDEN, options->start_sector);
    store32(boot + BPB_SECTORS, plan->sectors);
    store32(boot + BPB_FAT_SECTORS, plan->fat_sectors);
    store16(boot + BPB_FLAGS, options->unmirrored ? BPB_UNMIRRORED | (options->fat_count - 1) : 0);
    store32(boot + BPB_ROOT, options->root_cluster);
    store16(boot + BPB_INFO, 1);
    store16(boot + BPB_BACKUP, options->reserved_sectors > BACKUP_SECTOR + 1 ? BACKUP_SECTOR : 0);
    boot[BPB_DRIVE] = 0x80;
    boot[BPB_EXTENDED] = 0x29;
    store32(boot + BPB_SERIAL, options->serial);
    put_text(boot + BPB_LABEL, DIRENT_NAME_BYTES, options->label ?: "NO NAME");
    put_text(boot + BPB_TYPE, 8, "FAT32");
    store16(boot + BPB_SIGNATURE, 0xAA55);
}

static void put_boot(struct plan *plan, uint32_t free_clusters)
{
    uint8_t *boot = blank(plan, 2);
    uint8_t *info = boot + plan->options.sector_bytes;
    encode_boot(plan, boot);
    put_text(info, 4, "RRaA");
    put_text(info + FSI_FREE - 4, 4, "rrAa");
    store32(info + FSI_FREE, free_clusters);
    store32(info + FSI_NEXT, 2);
    store16(info + BPB_SIGNATURE, 0xAA55);
    if (load16(boot + BPB_BACKUP))
        put(plan, boot, 2, plan->options.start_sector + BACKUP_SECTOR);
    put(plan, boot, 2, plan->options.start_sector);
    free(boot);
}

static uint32_t fat_at(const struct plan *plan, uint32_t copy)
{
    return plan->options.start_sector + plan->options.reserved_sectors + copy * plan->fat_sectors;
}

/* Returns the number of free clusters. */
static uint32_t put_fats(struct plan *plan)
{
    const struct mkfs_options *options = &plan->options;
    uint8_t *fat = blank(plan, plan->fat_sectors);
    store32(fat, 0x0FFFFFF8);
    store32(fat + 4, LINK_END);
    for (uint64_t i = 1; i <= options->bad_clusters; i++)
        store32(fat + 4 * (2 + i * plan->clusters / (options->bad_clusters + 1)), LINK_BAD);
    store32(fat + 4 * options->root_cluster, LINK_END);
    uint32_t free_clusters = 0;
    for (uint32_t cluster = 2; cluster < plan->clusters + 2; cluster++) {
        free_clusters += load32(fat + 4 * cluster) == 0;
        if (options->top_bits)
            fat[4 * cluster + 3] |= (uint8_t)(cluster << 4);
    }
    for (uint32_t copy = 0; copy < options->fat_count; copy++)
        put(plan, fat, plan->fat_sectors, fat_at(plan, copy));
    free(fat);
    return free_clusters;
}

static void put_root(struct plan *plan)
{
    const struct mkfs_options *options = &plan->options;
    uint32_t sectors = options->cluster_bytes / options->sector_bytes;
    uint8_t *root = blank(plan, sectors);
    if (options->label) {
        put_text(root, DIRENT_NAME_BYTES, options->label);
        root[DIRENT_ATTRIBUTES] = ATTR_LABEL;
    }
    put(plan, root, sectors,
        fat_at(plan, options->fat_count) + (options->root_cluster - 2) * sectors);
    free(root);
}

static struct mkfs_options with_defaults(struct mkfs_options options)
{
    options.start_sector = options.table == MKFS_NO_TABLE ? 0 : options.start_sector ?: 128;
    options.sector_bytes = options.sector_bytes ?: SECTOR_BYTES;
    options.cluster_bytes = options.cluster_bytes ?: options.sector_bytes;
    options.reserved_sectors = options.reserved_sectors ?: options.exfat ? 64 : 32;
    options.fat_count = options.fat_count ?: options.exfat ? 1 : 2;
    options.root_cluster = options.root_cluster ?: 2;
    options.serial = options.serial ?: 0x20261220;
    return options;
}

static bool lay_out(struct plan *plan)
{
    struct mkfs_options *options = &plan->options;
    uint32_t cluster_sectors = options->cluster_bytes / options->sector_bytes;
    plan->disk_sectors = (uint32_t)(plan->disk->size_bytes / options->sector_bytes);
    uint32_t end =
        plan->disk_sectors - (options->table == MKFS_GPT ? gpt_table_sectors(plan) + 1 : 0);
    plan->sectors = end - options->start_sector;
    plan->fat_sectors =
        (uint32_t)divide_up(plan->sectors / cluster_sectors + 2, options->sector_bytes / 4);
    uint32_t data = fat_at(plan, options->fat_count);
    uint32_t aligned = round_up32(data, options->align_bytes / options->sector_bytes ?: 1);
    options->reserved_sectors += aligned - data;
    plan->clusters = aligned < end ? (end - aligned) / cluster_sectors : 0;
    return options->root_cluster < plan->clusters + 2 && options->reserved_sectors <= UINT16_MAX;
}

int mkfs(const struct disk *disk, const struct mkfs_options *options)
{
    struct plan plan = {.options = with_defaults(*options), .disk = disk};
    struct mkfs_options asked = plan.options;
    if (!lay_out(&plan))
        return -EINVAL;
    if (options->table != MKFS_NO_TABLE)
        put_partition_table(&plan);
    if (options->exfat) {
        plan.error = plan.error ?: exfat_mkfs(disk, &asked, plan.sectors);
    } else {
        put_boot(&plan, put_fats(&plan));
        put_root(&plan);
    }
    return plan.error ?: disk->flush(disk->context);
}
