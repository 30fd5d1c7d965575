#include "fs/disk.h"

enum {
    MBR_DISK_ID = 440,
    MBR_PARTITIONS = 446,
    MBR_SIGNATURE = 510,
    MBR_ENTRY_BYTES = 16,
    MBR_ENTRY_TYPE = 4,
    MBR_ENTRY_START = 8,
    MBR_ENTRY_SECTORS = 12,

    GPT_ENTRIES = 72,
    GPT_ENTRY_COUNT = 80,
    GPT_ENTRY_BYTES = 84,
    GPT_ENTRY_START = 32,
    GPT_MAX_ENTRIES = 128,

    TYPE_FAT32 = 0x0C,
    TYPE_GPT = 0xEE,
};

static void add_start(const struct sector_source *source, struct fs_disk *disk, uint64_t start)
{
    if (start > 0 && start < source->sectors && disk->start_count < FS_MAX_PARTITIONS)
        disk->starts[disk->start_count++] = (uint32_t)start;
}

static int read_gpt(const struct sector_source *source, struct fs_disk *disk)
{
    uint8_t sector[SECTOR_BYTES];
    int error = source_read(source, sector, 1, 1);

    if (error || memcmp(sector, "EFI PART", 8) != 0)
        return error;
    uint64_t first = load64(sector + GPT_ENTRIES);
    uint64_t entry_bytes = load32(sector + GPT_ENTRY_BYTES);
    uint32_t count = min32(load32(sector + GPT_ENTRY_COUNT), GPT_MAX_ENTRIES);
    if (entry_bytes < 128 || !is_power_of_two(entry_bytes) || first >= source->sectors)
        return 0;
    for (uint32_t i = 0; i < count && !error; i++) {
        uint64_t at = first + i * entry_bytes / SECTOR_BYTES;
        const uint8_t *entry = sector + i * entry_bytes % SECTOR_BYTES;
        if (at >= source->sectors)
            break;
        if (entry == sector)
            error = source_read(source, sector, (uint32_t)at, 1);
        if (!error && !bytes_zero(entry, 16))
            add_start(source, disk, load64(entry + GPT_ENTRY_START));
    }
    return error;
}

static int read_mbr(const struct sector_source *source, const uint8_t *sector, struct fs_disk *disk)
{
    const uint8_t *entries = sector + MBR_PARTITIONS;

    if (load16(sector + MBR_SIGNATURE) != 0xAA55)
        return 0;
    for (size_t i = 0; i < 4; i++)
        if (entries[i * MBR_ENTRY_BYTES] & 0x7F)
            return 0;
    for (const uint8_t *entry = entries; entry < sector + MBR_SIGNATURE; entry += MBR_ENTRY_BYTES) {
        if (entry[MBR_ENTRY_TYPE] == TYPE_GPT && source->sectors > 1) {
            disk->start_count = 0;
            return read_gpt(source, disk);
        }
        if (entry[MBR_ENTRY_TYPE] != 0)
            add_start(source, disk, load32(entry + MBR_ENTRY_START));
    }
    return 0;
}

int fs_disk_read(const struct sector_source *source, struct fs_disk *disk)
{
    uint8_t sector[SECTOR_BYTES];
    int error = source_read(source, sector, 0, 1);

    *disk = (struct fs_disk){0};
    if (error)
        return error;
    /* Partitioning leaves an old boot sector's first bytes alone, so a table that leads on wins. */
    bool whole_disk = fs_decode_boot(sector, 0, source->sectors, &disk->geometry);
    error = read_mbr(source, sector, disk);
    for (uint32_t i = 0; i < disk->start_count && !error; i++) {
        struct fs_geometry geometry;
        error = source_read(source, sector, disk->starts[i], 1);
        if (!error && fs_decode_boot(sector, disk->starts[i], source->sectors, &geometry)) {
            disk->geometry = geometry;
            disk->has_filesystem = true;
            return 0;
        }
    }
    if (whole_disk || disk->start_count == 0)
        *disk = (struct fs_disk){
            .start_count = 1, .has_filesystem = whole_disk, .geometry = disk->geometry};
    return error;
}

int fs_disk_identify(const struct sector_source *source, uint32_t start, const char **what)
{
    static const struct {
        size_t offset;
        const char *magic;
        const char *what;
    } kinds[] = {
        {3, "EXFAT   ", "an exFAT filesystem"}, {3, "NTFS    ", "an NTFS filesystem"},
        {54, "FAT12   ", "a FAT12 filesystem"}, {54, "FAT16   ", "a FAT16 filesystem"},
        {0, "XFSB", "an XFS filesystem"},       {0, "LUKS\xba\xbe", "a LUKS volume"},
        {0, "QFI\xfb", "a qcow2 image"},        {1024, "\x10\x20\xf5\xf2", "an F2FS filesystem"},
    };
    enum {
        SECTORS = 3,
        EXT_BLOCK_SHIFT = 1048,
        EXT_MAGIC = 1080
    };
    uint8_t head[SECTORS * SECTOR_BYTES] = {0};
    int error = source_read(source, head, start, min32(SECTORS, source->sectors - start));

    *what = NULL;
    if (load16(head + EXT_MAGIC) == 0xEF53 && load32(head + EXT_BLOCK_SHIFT) <= 6)
        *what = "an ext4 filesystem";
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        if (memcmp(head + kinds[i].offset, kinds[i].magic, strlen(kinds[i].magic)) == 0)
            *what = kinds[i].what;
    return error;
}

static void encode_mbr(uint8_t *sector, const struct fs_geometry *geometry)
{
    /* Cylinder, head and sector say "too large": use the block addresses. */
    static const uint8_t head[8] = {0, 0xFE, 0xFF, 0xFF, TYPE_FAT32, 0xFE, 0xFF, 0xFF};
    uint8_t *entry = sector + MBR_PARTITIONS;

    memset(sector, 0, SECTOR_BYTES);
    store32(sector + MBR_DISK_ID, geometry->serial);
    memcpy(entry, head, sizeof head);
    store32(entry + MBR_ENTRY_START, geometry->start);
    store32(entry + MBR_ENTRY_SECTORS, geometry->sectors);
    store16(sector + MBR_SIGNATURE, 0xAA55);
}

void fs_disk_build(const struct fs_geometry *geometry, const struct fs_tree *model,
                   struct edits *edits, struct extents *files)
{
    uint8_t sector[SECTOR_BYTES];

    fs_format_of(geometry->kind)->build(geometry, model, edits, files);
    if (geometry->start > 0) {
        encode_mbr(sector, geometry);
        edits_write(edits, sector, 0, 1);
    }
}
