/* Partition tables and boot sectors: a geometry that is accepted lies within the disk. */
#include "fs/disk.h"
#include "fs/signatures.h"
#include "tests/fuzz/specimen.h"

static void check_geometry(const struct fs_geometry *geometry, uint32_t disk_sectors)
{
    uint64_t fats_end = geometry->fat_start + (uint64_t)geometry->fat_count * geometry->fat_sectors;
    uint64_t data_sectors = (geometry->cluster_end - UINT64_C(2)) * geometry->cluster_sectors;
    /* Two of exFAT's FATs can leave an odd sector before the clusters. */
    uint32_t gap = geometry->kind == FS_EXFAT ? geometry->fat_count - 1 : 0;
    assert(geometry->start < geometry->fat_start && fats_end <= geometry->data_start &&
           geometry->data_start <= fats_end + gap);
    assert(geometry->data_start + data_sectors <= disk_sectors);
    assert(geometry->cluster_end <= geometry->fat_sectors * UINT64_C(128));
    assert(geometry->active_fat < geometry->fat_count);
    assert(geometry->root_cluster >= 2 && geometry->root_cluster < geometry->cluster_end);
    assert(geometry->info_sector < geometry->fat_start);
    assert(geometry->backup_sector < geometry->fat_start);
}

const unsigned usual_inputs = 20000;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct input input = {data, size};
    const struct specimen *specimen = specimen_pick(&input);
    struct sparse bytes;
    sparse_clone(&bytes, &specimen->bytes);
    struct disk disk = sparse_disk(&bytes);
    while (input.left_bytes)
        input_poke(&input, &disk, &specimen->headers);

    struct sector_source source = specimen_source(&bytes);
    struct fs_disk found;
    MUST(fs_disk_read(&source, 0, &found));
    if (found.chosen.fit == FS_FIT_SOUND)
        check_geometry(&found.chosen.geometry, source.sectors);
    for (uint32_t i = 0; i < found.table.count; i++) {
        struct fs_signature signature;
        struct fs_content backup;
        MUST(fs_signature_find(&source, found.table.items[i].start, &signature));
        MUST(fs_disk_examine_backup(&source, &found.table, &found.table.items[i], &backup));
        if (backup.fit == FS_FIT_SOUND)
            check_geometry(&backup.geometry, source.sectors);
    }
    sparse_free(&bytes);
    return 0;
}
