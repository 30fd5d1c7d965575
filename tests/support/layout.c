#include "tests/support/layout.h"

#include <errno.h>

#include "base/memory.h"
#include "tests/support/exfat_fields.h"

static bool read_sector(const struct disk *disk, uint8_t *sector, uint64_t offset)
{
    return offset < disk->size_bytes && !disk->read(disk->context, sector, SECTOR_BYTES, offset);
}

static bool is_boot_sector(const uint8_t *boot)
{
    uint32_t sector_bytes = load16(boot + BPB_SECTOR_BYTES);
    return load16(boot + BPB_SIGNATURE) == 0xAA55 && is_power_of_two(sector_bytes) &&
           sector_bytes >= 512 && sector_bytes <= 4096 &&
           is_power_of_two(boot[BPB_CLUSTER_SECTORS]) && load16(boot + BPB_RESERVED) &&
           boot[BPB_FAT_COUNT] && !load16(boot + BPB_FAT_SECTORS_16);
}

static bool read_exfat(struct fat32_layout *layout, const struct disk *disk, uint64_t start,
                       const uint8_t *boot)
{
    uint32_t shift = boot[XBOOT_SECTOR_SHIFT];
    uint8_t root[SECTOR_BYTES];
    if (load16(boot + BPB_SIGNATURE) != 0xAA55 || shift < 9 || shift > 12 ||
        shift + boot[XBOOT_CLUSTER_SHIFT] > 25 || boot[XBOOT_FAT_COUNT] != 1 ||
        !bytes_zero(boot + XBOOT_ZEROS, XBOOT_PARTITION - XBOOT_ZEROS) ||
        load32(boot + XBOOT_FAT) < 2 * XBOOT_REGION_SECTORS)
        return false;
    *layout = (struct fat32_layout){
        .start = start,
        .size_bytes = load64(boot + XBOOT_SECTORS) << shift,
        .fat = start + ((uint64_t)load32(boot + XBOOT_FAT) << shift),
        .fat_bytes = (uint64_t)load32(boot + XBOOT_FAT_SECTORS) << shift,
        .data = start + ((uint64_t)load32(boot + XBOOT_HEAP) << shift),
        .sector_bytes = 1U << shift,
        .cluster_bytes = 1U << (shift + boot[XBOOT_CLUSTER_SHIFT]),
        .cluster_end = load32(boot + XBOOT_CLUSTERS) + 2,
        .root_cluster = load32(boot + XBOOT_ROOT),
        .fat_count = 1,
        .is_exfat = true,
    };
    if (start + layout->size_bytes > disk->size_bytes || layout->cluster_end < 3 ||
        layout_cluster(layout, layout->cluster_end) > start + layout->size_bytes ||
        layout->fat + layout->fat_bytes > layout->data ||
        layout->cluster_end > layout->fat_bytes / 4 ||
        !read_sector(disk, root, layout_cluster(layout, layout->root_cluster)))
        return false;
    for (const uint8_t *entry = root; entry < root + sizeof root; entry += DIRENT_BYTES)
        if (entry[0] == XTYPE_BITMAP)
            layout->bitmap = layout_cluster(layout, load32(entry + XENTRY_CLUSTER));
    return true;
}

static bool try_at(struct fat32_layout *layout, const struct disk *disk, uint64_t start)
{
    uint8_t boot[SECTOR_BYTES];
    if (!read_sector(disk, boot, start))
        return false;
    if (!memcmp(boot + XBOOT_NAME, "EXFAT   ", 8))
        return read_exfat(layout, disk, start, boot);
    if (!is_boot_sector(boot))
        return false;
    uint64_t sector = load16(boot + BPB_SECTOR_BYTES);
    uint32_t info = load16(boot + BPB_INFO);
    bool mirrored = !(boot[BPB_FLAGS] & BPB_UNMIRRORED);
    *layout = (struct fat32_layout){
        .start = start,
        .size_bytes = sector * (load16(boot + BPB_SECTORS_16) ?: load32(boot + BPB_SECTORS)),
        .info = info && info < load16(boot + BPB_RESERVED) ? start + sector * info : 0,
        .fat = start + sector * load16(boot + BPB_RESERVED),
        .fat_bytes = sector * load32(boot + BPB_FAT_SECTORS),
        .sector_bytes = (uint32_t)sector,
        .cluster_bytes = (uint32_t)sector * boot[BPB_CLUSTER_SECTORS],
        .root_cluster = load32(boot + BPB_ROOT),
        .fat_count = boot[BPB_FAT_COUNT],
        .active_fat = mirrored ? 0 : boot[BPB_FLAGS] & 0x0F,
        .mirrored = mirrored,
    };
    layout->data = layout->fat + layout->fat_count * layout->fat_bytes;
    uint64_t end = start + layout->size_bytes;
    if (end > disk->size_bytes || end <= layout->data || layout->active_fat >= layout->fat_count)
        return false;
    layout->cluster_end = (uint32_t)((end - layout->data) / layout->cluster_bytes + 2);
    return layout->cluster_end <= layout->fat_bytes / 4;
}

static bool try_gpt(struct fat32_layout *layout, const struct disk *disk, uint64_t block_bytes)
{
    uint8_t header[SECTOR_BYTES];
    if (!read_sector(disk, header, block_bytes) || memcmp(header, "EFI PART", 8) != 0)
        return false;
    for (uint32_t i = 0; i < min32(load32(header + GPT_COUNT), 128); i++) {
        uint8_t sector[SECTOR_BYTES];
        uint64_t offset = load64(header + GPT_TABLE) * block_bytes + i * GPT_PARTITION_BYTES;
        const uint8_t *partition = sector + offset % SECTOR_BYTES;
        if (read_sector(disk, sector, offset - offset % SECTOR_BYTES) &&
            try_at(layout, disk, load64(partition + GPT_FIRST) * block_bytes))
            return true;
    }
    return false;
}

static bool try_mbr(struct fat32_layout *layout, const struct disk *disk, uint64_t block_bytes)
{
    uint8_t mbr[SECTOR_BYTES];
    if (!read_sector(disk, mbr, 0) || load16(mbr + BPB_SIGNATURE) != 0xAA55)
        return false;
    for (int i = 0; i < 4; i++) {
        const uint8_t *partition = mbr + MBR_PARTITIONS + i * MBR_PARTITION_BYTES;
        if (partition[MBR_TYPE] == 0xEE
                ? try_gpt(layout, disk, block_bytes)
                : try_at(layout, disk, load32(partition + MBR_START) * block_bytes))
            return true;
    }
    return false;
}

int layout_find(struct fat32_layout *layout, const struct disk *disk)
{
    if (try_at(layout, disk, 0))
        return 0;
    for (uint64_t block_bytes = 512; block_bytes <= 4096; block_bytes *= 2)
        if (try_mbr(layout, disk, block_bytes))
            return 0;
    return -EINVAL;
}

static uint8_t *read_table(const struct disk *disk, size_t length, uint64_t offset)
{
    uint8_t *table = memory_resize(NULL, length, 1);
    if (!disk->read(disk->context, table, length, offset))
        return table;
    free(table);
    return NULL;
}

uint8_t *layout_read_fat(const struct fat32_layout *layout, const struct disk *disk, uint32_t copy)
{
    return read_table(disk, round_up(4 * (uint64_t)layout->cluster_end, layout->sector_bytes),
                      layout_link(layout, copy, 0));
}

uint64_t layout_usage(const struct fat32_layout *layout)
{
    return layout->is_exfat ? layout->bitmap : layout_link(layout, layout->active_fat, 0);
}

uint8_t *layout_read_usage(const struct fat32_layout *layout, const struct disk *disk)
{
    if (!layout->is_exfat)
        return layout_read_fat(layout, disk, layout->active_fat);
    return read_table(disk, round_up(divide_up(layout->cluster_end - 2, 8), SECTOR_BYTES),
                      layout->bitmap);
}

bool layout_is_used(const struct fat32_layout *layout, const uint8_t *usage, uint32_t cluster)
{
    return layout->is_exfat ? usage[(cluster - 2) / 8] >> (cluster - 2) % 8 & 1
                            : (load32(usage + 4 * (size_t)cluster) & LINK_MASK) != 0;
}
