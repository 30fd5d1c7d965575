#include "fs/disk.h"

#include "fs/signatures.h"

#define MAX_SCALE 8U

/* No filesystem keeps the backup of its boot sector further in, in its own sectors. */
#define BACKUP_REACH 12U

static enum fs_fit judge_fit(const struct sector_source *source, const struct fs_partitions *table,
                             const struct fs_content *content)
{
    const struct fs_geometry *geometry = &content->geometry;

    if (content->partition.number && geometry->sectors > content->partition.sectors)
        return FS_FIT_EXCEEDS_PARTITION;
    if (geometry->sectors > source->sectors - geometry->start)
        return FS_FIT_EXCEEDS_DISK;
    return fs_partitions_find(table, geometry->start, geometry->sectors, &content->partition)
               ? FS_FIT_OVERLAPS
               : FS_FIT_SOUND;
}

int fs_disk_examine(const struct sector_source *source, const struct fs_partitions *table,
                    const struct fs_partition *partition, struct fs_content *content)
{
    uint8_t sector[SECTOR_BYTES];
    struct fs_signature other;
    int error = source_read(source, sector, partition->start, 1);

    *content = (struct fs_content){.partition = *partition};
    if (error || !fs_decode_boot(sector, partition->start, UINT32_MAX, &content->geometry))
        return error;
    content->may_be_view = fs_format_of(content->geometry.kind)->may_be_view(sector);
    error = fs_signature_find(source, partition->start, &other);
    content->fit = other.spares_boot_sector ? FS_FIT_OUTRANKED : judge_fit(source, table, content);
    return error;
}

int fs_disk_examine_backup(const struct sector_source *source, const struct fs_partitions *table,
                           const struct fs_partition *partition, struct fs_content *content)
{
    uint32_t start = partition->start;
    uint32_t count = min32(BACKUP_REACH * MAX_SCALE + 1, source->sectors - start);
    uint8_t *area = memory_resize(NULL, count, SECTOR_BYTES);
    int error = source_read(source, area, start, count);

    *content = (struct fs_content){.partition = *partition};
    for (uint32_t at = 1; at < count && !error && content->fit == FS_FIT_NONE; at++)
        if (fs_decode_boot(area + sector_bytes(at), start, UINT32_MAX, &content->geometry) &&
            content->geometry.backup_sector == start + at) {
            content->fit = judge_fit(source, table, content);
            content->may_be_view =
                fs_format_of(content->geometry.kind)->may_be_view(area + sector_bytes(at));
        }
    free(area);
    return error;
}

static bool is_better(const struct fs_content *content, const struct fs_content *best)
{
    if (content->fit == FS_FIT_NONE || best->fit == FS_FIT_NONE)
        return content->fit > best->fit;
    if (content->partition.is_efi != best->partition.is_efi)
        return best->partition.is_efi;
    if (content->fit != best->fit)
        return content->fit > best->fit;
    return content->geometry.sectors > best->geometry.sectors;
}

static int read_at_scale(const struct sector_source *source, uint32_t scale, struct fs_disk *disk)
{
    struct fs_partitions *table = &disk->table;
    int error = fs_partitions_read(source, scale, table);

    if (!table->is_present)
        table->items[table->count++] = (struct fs_partition){.sectors = source->sectors};
    disk->chosen = (struct fs_content){0};
    for (uint32_t i = 0; i < table->count && !error; i++) {
        struct fs_content content;
        error = fs_disk_examine(source, table, &table->items[i], &content);
        if (is_better(&content, &disk->chosen))
            disk->chosen = content;
    }
    return error;
}

/* An MBR may have been made for larger sectors, if it fits that way and its filesystem agrees. */
int fs_disk_read(const struct sector_source *source, uint32_t scale, struct fs_disk *disk)
{
    int error = read_at_scale(source, max32(scale, 1), disk);

    if (scale > 1 || !disk->table.is_present || disk->table.knows_scale)
        return error;
    for (scale = 2; scale <= MAX_SCALE && !error && disk->chosen.fit != FS_FIT_SOUND; scale *= 2) {
        struct fs_disk other;
        error = read_at_scale(source, scale, &other);
        if (other.table.is_present && other.table.reach <= source->sectors &&
            other.chosen.fit > disk->chosen.fit && other.chosen.geometry.sector_scale >= scale)
            *disk = other;
    }
    return error;
}

void fs_disk_build(const struct fs_geometry *geometry, const struct fs_tree *model,
                   struct edits *edits, struct extents *files)
{
    uint8_t sector[SECTOR_BYTES];

    fs_format_of(geometry->kind)->build(geometry, model, edits, files);
    if (geometry->start > 0) {
        fs_partitions_encode(sector, geometry->serial, fs_format_of(geometry->kind)->partition_type,
                             geometry->start, geometry->sectors);
        edits_write(edits, sector, 0, 1);
    }
}
