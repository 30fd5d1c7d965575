#include "tests/unit/volumes.h"

const struct odd_volume odd_volumes[] = {
    {"no table", .format = {.cluster_bytes = 4096, .label = "DASHCAM"}},
    {"MBR", .format = {.table = MKFS_MBR, .cluster_bytes = 2048}},
    {"GPT", .format = {.table = MKFS_GPT, .cluster_bytes = 2048}},
    {"unaligned", .format = {.table = MKFS_MBR, .start_sector = 63, .cluster_bytes = 4096}},
    {"second in MBR", .format = {.table = MKFS_MBR, .second_partition = true}},
    {"second in GPT", .format = {.table = MKFS_GPT, .second_partition = true}},
    {"1K sectors", .format = {.sector_bytes = 1024}},
    {"2K sectors", .format = {.sector_bytes = 2048, .cluster_bytes = 8192}},
    {"4K sectors", .format = {.sector_bytes = 4096}},
    {"512-byte clusters", .format = {.cluster_bytes = 512}},
    {"32K clusters", .format = {.cluster_bytes = 32768}},
    {"64K clusters", .format = {.cluster_bytes = 65536}},
    {"one FAT", .format = {.fat_count = 1}},
    {"mirroring off", .format = {.unmirrored = true}},
    {"second FAT never written", .driver = {.order = CLIENT_FATFS, .first_fat_only = true}},
    {"2 reserved sectors", .format = {.reserved_sectors = 2}},
    {"6,000 reserved sectors", .format = {.reserved_sectors = 6000}},
    {"root not cluster 2", .format = {.root_cluster = 777, .cluster_bytes = 1024}},
    {"bad clusters", .format = {.bad_clusters = 300, .cluster_bytes = 1024}},
    {"top bits", .format = {.top_bits = true}},
    {"never flushes", .driver = {.never_flush = true, .cache_bytes = 30000}},
    {"discard", .driver = {.discard = true}},
    {"sync", .driver = {.synchronous = true}},
    {"FatFs, first-fit", .driver = {.order = CLIENT_FATFS, .first_fit = true}},
    {"Linux, first-fit", .driver = {.first_fit = true, .cache_bytes = 30000}},
};

const size_t odd_volume_count = COUNT_OF(odd_volumes);

void expect_clean_for(const struct odd_volume *odd, const struct disk *disk)
{
    /* fsck.fat wants the copies equal even when the boot sector says that they are not kept so. */
    if (odd->format.unmirrored || odd->driver.first_fat_only)
        expect_sound(disk, FLAW_BIT(FLAW_FATS_DIFFER));
    else
        expect_clean(disk);
}
