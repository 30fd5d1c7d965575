#include "tests/support/exfat_mkfs.h"

#include <errno.h>

#include "base/memory.h"
#include "tests/support/exfat_fields.h"

/* As long as the usual table, but it knows only Latin-1: a volume's own table must be obeyed. */
#define UPCASE_UNITS 2918U

/* Counts are in the filesystem's own sectors, from its start. */
struct plan {
    const struct mkfs_options *options;
    uint32_t sectors;
    uint32_t fat_sectors;
    uint32_t heap;
    uint32_t clusters;
    uint32_t next_cluster;
    uint32_t root_cluster;
    uint8_t *bytes; /* up to the end of the root directory */
};

static uint8_t *cluster_at(const struct plan *plan, uint32_t cluster)
{
    return plan->bytes + (size_t)plan->heap * plan->options->sector_bytes +
           (size_t)(cluster - 2) * plan->options->cluster_bytes;
}

static void set_link(const struct plan *plan, uint32_t cluster, uint32_t link)
{
    const struct mkfs_options *options = plan->options;
    store32(plan->bytes + (size_t)options->reserved_sectors * options->sector_bytes +
                4 * (size_t)cluster,
            link);
    if (cluster >= 2)
        cluster_at(plan, 2)[(cluster - 2) / 8] |= (uint8_t)(1U << (cluster - 2) % 8);
}

static uint32_t allocate(struct plan *plan, uint64_t bytes)
{
    uint32_t first = plan->next_cluster;
    plan->next_cluster += (uint32_t)divide_up(bytes, plan->options->cluster_bytes);
    for (uint32_t cluster = first; cluster < plan->next_cluster; cluster++)
        set_link(plan, cluster, cluster + 1 == plan->next_cluster ? XLINK_END : cluster + 1);
    return first;
}

static void point(uint8_t *entry, uint8_t type, uint32_t cluster, uint64_t length_bytes)
{
    entry[0] = type;
    store32(entry + XENTRY_CLUSTER, cluster);
    store64(entry + XENTRY_LENGTH, length_bytes);
}

static void fill_heap(struct plan *plan)
{
    const char *label = plan->options->label ?: "";
    uint64_t bitmap_bytes = divide_up(plan->clusters, 8);
    uint32_t bitmap = allocate(plan, bitmap_bytes);
    uint32_t upcase = allocate(plan, 2 * UPCASE_UNITS);
    uint8_t *table = cluster_at(plan, upcase);
    uint8_t *root = cluster_at(plan, plan->root_cluster = allocate(plan, 1));

    for (uint32_t unit = 0; unit < UPCASE_UNITS - 2; unit++) {
        bool is_lower =
            (unit >= 'a' && unit <= 'z') || (unit >= 0xE0 && unit % 32 != 23 && unit < 255);
        store16(table + 2 * unit, is_lower ? unit - 32 : unit);
    }
    store16(table + 2 * (UPCASE_UNITS - 2), 0xFFFF);
    store16(table + 2 * (UPCASE_UNITS - 1), 0x10000 - (UPCASE_UNITS - 2));
    root[0] = XTYPE_LABEL;
    for (; label[root[1]]; root[1]++)
        store16(root + 2 + 2 * root[1], (uint8_t)label[root[1]]);
    point(root + DIRENT_BYTES, XTYPE_BITMAP, bitmap, bitmap_bytes);
    point(root + 2 * DIRENT_BYTES, XTYPE_UPCASE, upcase, 2 * UPCASE_UNITS);
    store32(root + 2 * DIRENT_BYTES + XUPCASE_CHECKSUM, xupcase_checksum(table, 2 * UPCASE_UNITS));
    set_link(plan, 0, XLINK_MEDIA);
    set_link(plan, 1, XLINK_END);
    for (uint64_t i = 1; i <= plan->options->bad_clusters; i++)
        set_link(plan, (uint32_t)(2 + i * plan->clusters / (plan->options->bad_clusters + 1)),
                 XLINK_BAD);
}

static void fill_boot_regions(const struct plan *plan)
{
    static const uint8_t head[11] = "\xEB\x76\x90"
                                    "EXFAT   ";
    const struct mkfs_options *options = plan->options;
    size_t size = options->sector_bytes;
    uint8_t *boot = plan->bytes;

    memcpy(boot, head, sizeof head);
    store64(boot + XBOOT_PARTITION, options->start_sector);
    store64(boot + XBOOT_SECTORS, plan->sectors);
    store32(boot + XBOOT_FAT, options->reserved_sectors);
    store32(boot + XBOOT_FAT_SECTORS, plan->fat_sectors);
    store32(boot + XBOOT_HEAP, plan->heap);
    store32(boot + XBOOT_CLUSTERS, plan->clusters);
    store32(boot + XBOOT_ROOT, plan->root_cluster);
    store32(boot + XBOOT_SERIAL, options->serial);
    store16(boot + XBOOT_REVISION, 0x100);
    boot[XBOOT_SECTOR_SHIFT] = (uint8_t)__builtin_ctz(options->sector_bytes);
    boot[XBOOT_CLUSTER_SHIFT] =
        (uint8_t)__builtin_ctz(options->cluster_bytes / options->sector_bytes);
    boot[XBOOT_FAT_COUNT] = (uint8_t)options->fat_count;
    boot[XBOOT_DRIVE] = 0x80;
    store16(boot + BPB_SIGNATURE, 0xAA55);
    for (size_t sector = 1; sector <= 8; sector++)
        store16(boot + (sector + 1) * size - 2, 0xAA55);
    uint32_t sum = xboot_checksum(boot, size);
    for (size_t at = 0; at < size; at += 4)
        store32(boot + (XBOOT_REGION_SECTORS - 1) * size + at, sum);
    memcpy(boot + XBOOT_REGION_SECTORS * size, boot, XBOOT_REGION_SECTORS * size);
}

/* In the order of mkfs.exfat: the boot regions come first, and the root directory last. */
static int write_out(const struct plan *plan, const struct disk *disk)
{
    size_t size = plan->options->sector_bytes;
    size_t fat = plan->options->reserved_sectors * size;
    const size_t parts[][2] = {
        {0, 2 * XBOOT_REGION_SECTORS * size},
        {fat, fat + plan->fat_sectors * size},
        {plan->heap * size, (size_t)(cluster_at(plan, plan->next_cluster) - plan->bytes)},
    };
    int error = 0;

    for (size_t i = 0; i < sizeof parts / sizeof *parts; i++)
        for (size_t at = parts[i][0]; at < parts[i][1] && !error; at += MIB)
            error = disk->write(disk->context, plan->bytes + at, min64(parts[i][1] - at, MIB),
                                (uint64_t)plan->options->start_sector * size + at);
    return error;
}

int exfat_mkfs(const struct disk *disk, const struct mkfs_options *options, uint32_t sectors)
{
    uint32_t size = options->sector_bytes;
    uint32_t cluster_sectors = options->cluster_bytes / size;
    struct plan plan = {
        .options = options,
        .sectors = sectors,
        .fat_sectors = (uint32_t)divide_up(sectors / cluster_sectors + 2, size / 4),
        .next_cluster = 2,
    };

    plan.heap = round_up32(options->start_sector + options->reserved_sectors +
                               options->fat_count * plan.fat_sectors,
                           options->align_bytes / size ?: 1) -
                options->start_sector;
    if (plan.heap + 8 * cluster_sectors > sectors)
        return -EINVAL;
    plan.clusters = (sectors - plan.heap) / cluster_sectors;
    plan.bytes = memory_zeroed((size_t)plan.heap * size + plan.clusters / 8 + 2 * UPCASE_UNITS +
                                   5 * (size_t)options->cluster_bytes,
                               1);
    fill_heap(&plan);
    fill_boot_regions(&plan);
    int error = write_out(&plan, disk);
    free(plan.bytes);
    return error;
}
