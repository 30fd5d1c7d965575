#include "fs/partitions.h"

enum {
    MBR_DISK_ID = 440,
    MBR_ENTRIES = 446,
    MBR_SIGNATURE = 510,
    MBR_ENTRY_BYTES = 16,
    MBR_ENTRY_TYPE = 4,
    MBR_ENTRY_START = 8,
    MBR_ENTRY_SECTORS = 12,
    MBR_PRIMARIES = 4,

    GPT_HEADER_BYTES = 12,
    GPT_HEADER_CRC = 16,
    GPT_ENTRIES = 72,
    GPT_ENTRY_COUNT = 80,
    GPT_ENTRY_BYTES = 84,
    GPT_ENTRIES_CRC = 88,
    GPT_LEAST_HEADER = 92,
    GPT_ENTRY_FIRST = 32,
    GPT_ENTRY_LAST = 40,
    GPT_MOST_TABLE_BYTES = 1 << 20,

    TYPE_GPT = 0xEE,
    TYPE_EFI = 0xEF,
    SIGNATURE = 0xAA55,
    MAX_SCALE = 8,
};

static const uint8_t efi_guid[16] = {0x28, 0x73, 0x2A, 0xC1, 0x1F, 0xF8, 0xD2, 0x11,
                                     0xBA, 0x4B, 0x00, 0xA0, 0xC9, 0x3E, 0xC9, 0x3B};

static void add(struct fs_partitions *table, const struct sector_source *source, uint32_t number,
                uint64_t start, uint64_t sectors, bool is_efi)
{
    if (start == 0 || sectors == 0)
        return;
    table->reach = max64(table->reach, start + sectors);
    if (start >= source->sectors)
        return;
    if (table->count == FS_MAX_PARTITIONS)
        table->is_uncertain = true;
    else
        table->items[table->count++] = (struct fs_partition){
            number, (uint32_t)start, (uint32_t)min64(sectors, UINT32_MAX - start), is_efi};
}

/* Start from 0. */
static uint32_t crc32_add(uint32_t crc, const uint8_t *bytes, size_t length)
{
    crc = ~crc;
    for (size_t i = 0; i < length; i++) {
        crc ^= bytes[i];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (0xEDB88320U & -(crc & 1));
    }
    return ~crc;
}

static bool is_sealed(uint8_t *header)
{
    uint32_t length = load32(header + GPT_HEADER_BYTES);
    uint32_t crc = load32(header + GPT_HEADER_CRC);

    store32(header + GPT_HEADER_CRC, 0);
    return length >= GPT_LEAST_HEADER && length <= SECTOR_BYTES &&
           crc32_add(0, header, length) == crc;
}

/* One copy, whose header is at `at`. It leaves `table` empty if there is none. */
static int read_gpt_copy(const struct sector_source *source, uint32_t scale, uint32_t at,
                         struct fs_partitions *table)
{
    uint8_t header[SECTOR_BYTES];
    uint8_t sector[SECTOR_BYTES];
    uint32_t crc = 0;
    int error = at < source->sectors ? source_read(source, header, at, 1) : 0;

    *table = (struct fs_partitions){.is_present = true, .is_uncertain = true};
    if (error || at >= source->sectors || memcmp(header, "EFI PART", 8) != 0)
        return error;
    uint64_t first = min64(load64(header + GPT_ENTRIES), UINT32_MAX) * scale;
    uint32_t step = load32(header + GPT_ENTRY_BYTES);
    uint64_t bytes = (uint64_t)load32(header + GPT_ENTRY_COUNT) * step;
    if (step < 128 || step > SECTOR_BYTES || !is_power_of_two(step) ||
        bytes > GPT_MOST_TABLE_BYTES || first + divide_up(bytes, SECTOR_BYTES) > source->sectors)
        return 0;
    table->knows_scale = true;
    table->is_uncertain = !is_sealed(header);
    for (uint32_t offset = 0; offset < bytes; offset += step) {
        const uint8_t *entry = sector + offset % SECTOR_BYTES;
        if (entry == sector &&
            (error = source_read(source, sector, (uint32_t)first + offset / SECTOR_BYTES, 1)))
            return error;
        uint64_t start = min64(load64(entry + GPT_ENTRY_FIRST), UINT32_MAX);
        uint64_t last = min64(load64(entry + GPT_ENTRY_LAST), UINT32_MAX);
        crc = crc32_add(crc, entry, step);
        if (!bytes_zero(entry, sizeof efi_guid) && last >= start)
            add(table, source, offset / step + 1, start * scale, (last - start + 1) * scale,
                memcmp(entry, efi_guid, sizeof efi_guid) == 0);
    }
    table->is_uncertain |= crc != load32(header + GPT_ENTRIES_CRC);
    return 0;
}

/* The first sound copy, or else the first of any. Primaries come before backups. */
static int read_gpt(const struct sector_source *source, struct fs_partitions *table)
{
    struct fs_partitions copy;

    *table = (struct fs_partitions){.is_present = true, .is_uncertain = true};
    for (int is_backup = 0; is_backup < 2; is_backup++)
        for (uint32_t scale = 1; scale <= MAX_SCALE && table->is_uncertain; scale *= 2) {
            uint32_t at = is_backup ? round_down32(source->sectors, scale) - scale : scale;
            int error = read_gpt_copy(source, scale, at, &copy);
            if (error)
                return error;
            if (!copy.is_uncertain || !table->knows_scale)
                *table = copy;
        }
    return 0;
}

struct mbr_entry {
    uint8_t type; /* 0 if it is unused */
    uint64_t start;
    uint64_t sectors;
};

/*
 * Returns by how many bits the sector fails to be a table. A boot sector has code or text in the
 * place of the entries, and the same signature.
 */
static int decode_entries(const uint8_t *sector, uint32_t scale,
                          struct mbr_entry entries[MBR_PRIMARIES])
{
    int wrong_bits = __builtin_popcount(load16(sector + MBR_SIGNATURE) ^ (unsigned)SIGNATURE);

    for (size_t i = 0; i < MBR_PRIMARIES; i++) {
        const uint8_t *entry = sector + MBR_ENTRIES + i * MBR_ENTRY_BYTES;
        wrong_bits += __builtin_popcount(entry[0] & 0x7FU);
        entries[i] = (struct mbr_entry){entry[MBR_ENTRY_TYPE],
                                        (uint64_t)load32(entry + MBR_ENTRY_START) * scale,
                                        (uint64_t)load32(entry + MBR_ENTRY_SECTORS) * scale};
        if (entries[i].sectors == 0)
            entries[i].type = 0;
    }
    return wrong_bits;
}

static bool is_extended(uint8_t type)
{
    return type == 0x05 || type == 0x0F || type == 0x85;
}

/* Each record lists a partition from itself, and the next record from the first. */
static int read_logicals(const struct sector_source *source, uint32_t scale, uint64_t first,
                         struct fs_partitions *table)
{
    uint32_t number = MBR_PRIMARIES + 1;
    uint64_t next = first;

    for (uint32_t records = 0; next && next < source->sectors; records++) {
        struct mbr_entry entries[MBR_PRIMARIES];
        uint8_t sector[SECTOR_BYTES];
        uint64_t at = next;
        int error = source_read(source, sector, (uint32_t)at, 1);
        if (error || records == FS_MAX_PARTITIONS || decode_entries(sector, scale, entries) > 0) {
            table->is_uncertain |= records > 0;
            return error;
        }
        next = 0;
        for (const struct mbr_entry *entry = entries; entry < entries + MBR_PRIMARIES; entry++)
            if (is_extended(entry->type))
                next = next ? next : first + entry->start;
            else if (entry->type)
                add(table, source, number++, at + entry->start, entry->sectors,
                    entry->type == TYPE_EFI);
    }
    return 0;
}

int fs_partitions_read(const struct sector_source *source, uint32_t scale,
                       struct fs_partitions *table)
{
    struct mbr_entry entries[MBR_PRIMARIES];
    uint8_t sector[SECTOR_BYTES];
    int error = source_read(source, sector, 0, 1);

    *table = (struct fs_partitions){0};
    int wrong_bits = error ? 0 : decode_entries(sector, scale, entries);
    if (error || wrong_bits > 1)
        return error;
    for (uint32_t i = 0; i < MBR_PRIMARIES; i++) {
        const struct mbr_entry *entry = &entries[i];
        if (entry->type == TYPE_GPT)
            return read_gpt(source, table);
        /* Some formatters list the filesystem in its own boot sector, from sector 0. */
        table->is_present |= entry->type && entry->start > 0 && entry->start < source->sectors;
        if (entry->type && !is_extended(entry->type))
            add(table, source, i + 1, entry->start, entry->sectors, entry->type == TYPE_EFI);
    }
    table->is_uncertain = table->is_present && wrong_bits > 0;
    for (size_t i = 0; i < MBR_PRIMARIES; i++)
        if (is_extended(entries[i].type))
            return read_logicals(source, scale, entries[i].start, table);
    return 0;
}

const struct fs_partition *fs_partitions_find(const struct fs_partitions *table, uint32_t start,
                                              uint32_t sectors, const struct fs_partition *own)
{
    for (const struct fs_partition *other = table->items; other < table->items + table->count;
         other++)
        if ((!own || other->number != own->number) && other->start < (uint64_t)start + sectors &&
            start < other->start + other->sectors)
            return other;
    return NULL;
}

void fs_partitions_encode(uint8_t *sector, uint32_t disk_id, uint8_t type, uint32_t start,
                          uint32_t sectors)
{
    /* Cylinder, head and sector say "too large": use the block addresses. */
    const uint8_t head[8] = {0, 0xFE, 0xFF, 0xFF, type, 0xFE, 0xFF, 0xFF};
    uint8_t *entry = sector + MBR_ENTRIES;

    memset(sector, 0, SECTOR_BYTES);
    store32(sector + MBR_DISK_ID, disk_id);
    memcpy(entry, head, sizeof head);
    store32(entry + MBR_ENTRY_START, start);
    store32(entry + MBR_ENTRY_SECTORS, sectors);
    store16(sector + MBR_SIGNATURE, SIGNATURE);
}
