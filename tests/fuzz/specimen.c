#include "tests/fuzz/specimen.h"

#include <stdio.h>

#include "tests/support/client.h"
#include "tests/support/mkfs.h"

#define SPECIMEN_BYTES (2 * MIB)

static const struct mkfs_options formats[] = {
    {.cluster_bytes = 1024, .label = "SPECIMEN"},
    {.table = MKFS_MBR, .second_partition = true, .unmirrored = true, .root_cluster = 9},
    {.table = MKFS_GPT, .cluster_bytes = 8192, .bad_clusters = 3},
    {.sector_bytes = 4096, .fat_count = 1},
    {.exfat = true, .label = "SPECIMEN"},
    {.exfat = true, .table = MKFS_MBR, .cluster_bytes = 4096, .bad_clusters = 3},
    {.exfat = true, .sector_bytes = 4096},
};

#define FORMAT_COUNT (sizeof formats / sizeof *formats)

static void format_and_fill(const struct disk *disk, const struct mkfs_options *format)
{
    static const char *const directories[] = {"/DCIM", "/DCIM/20261220", "/Événements"};
    struct client_node *files[6];
    struct client *client;
    MUST(mkfs(disk, format));
    MUST(client_mount(&client, disk, &(struct client_options){0}));
    for (unsigned i = 0; i < 3; i++)
        MUST(client_mkdir(client, directories[i]));
    for (unsigned i = 0; i < 6; i++) {
        char path[128];
        snprintf(path, sizeof path, "%s/%s%u.MP4", directories[i % 3],
                 i % 2 ? "F" : "A clip with a name that takes five slots ", i);
        MUST(client_create(client, path, &files[i]));
    }
    for (unsigned i = 0; i < 24; i++) {
        uint8_t data[3000];
        memset(data, (int)(0x80 + i), sizeof data);
        MUST(client_append(client, files[i % 5], data, sizeof data));
    }
    MUST(client_remove(client, files[4]));
    MUST(client_unmount(client));
}

void specimen_write(const struct disk *disk, bool is_exfat)
{
    const struct mkfs_options *format = formats;
    while (format->exfat != is_exfat)
        format++;
    format_and_fill(disk, format);
}

static void make(struct specimen *specimen, const struct mkfs_options *format)
{
    struct audit audit;
    sparse_init(&specimen->bytes, SPECIMEN_BYTES);
    struct disk disk = sparse_disk(&specimen->bytes);
    format_and_fill(&disk, format);
    MUST(audit_open(&audit, &disk));
    targets_add_written(&specimen->headers, &disk, 0, audit.layout.fat);
    targets_add_written(&specimen->metadata, &disk, audit.layout.fat, audit.layout.data);
    if (audit.layout.is_exfat)
        ARRAY_PUSH(&specimen->metadata, audit.layout.bitmap);
    ARRAY_EACH (file, &audit.files)
        ARRAY_EACH (run, &file->clusters)
            for (uint32_t i = 0; file->is_directory && i < 2; i++)
                ARRAY_PUSH(&specimen->metadata,
                           layout_cluster(&audit.layout, run->first) + i * SECTOR_BYTES);
    audit_free(&audit);
}

const struct specimen *specimen_pick(struct input *input)
{
    static struct specimen specimens[FORMAT_COUNT];
    uint32_t index = input_below(input, FORMAT_COUNT);
    if (!specimens[index].bytes.chunks)
        make(&specimens[index], &formats[index]);
    return &specimens[index];
}

static int read_sectors(void *context, void *buffer, uint32_t sector, uint32_t count)
{
    sparse_read(context, buffer, sector_bytes(count), sector_offset(sector));
    return 0;
}

struct sector_source specimen_source(struct sparse *bytes)
{
    return (struct sector_source){.read = read_sectors,
                                  .context = bytes,
                                  .sectors = (uint32_t)(bytes->size_bytes / SECTOR_BYTES)};
}

void specimen_expect_sound(const struct disk *disk, unsigned allowed)
{
    struct audit audit;
    MUST(audit_open(&audit, disk));
    /* No interrupted write puts a forbidden character in a name, so repair leaves names alone. */
    allowed |= FLAW_BIT(FLAW_BAD_ENTRY);
    if (audit.flaws & ~allowed) {
        fprintf(stderr, "%s\n", audit.summary);
        abort();
    }
    audit_free(&audit);
}
