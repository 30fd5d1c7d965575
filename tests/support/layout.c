#include "tests/support/layout.h"

#include <errno.h>

#include "base/memory.h"
#include "tests/support/fields.h"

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

static bool try_at(struct fat32_layout *layout, const struct disk *disk, uint64_t start)
{
    uint8_t boot[SECTOR_BYTES];
    if (!read_sector(disk, boot, start) || !is_boot_sector(boot))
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

uint8_t *layout_read_fat(const struct fat32_layout *layout, const struct disk *disk, uint32_t copy)
{
    size_t length = round_up(4 * (uint64_t)layout->cluster_end, layout->sector_bytes);
    uint8_t *fat = memory_resize(NULL, length, 1);
    if (!disk->read(disk->context, fat, length, layout_link(layout, copy, 0)))
        return fat;
    free(fat);
    return NULL;
}
