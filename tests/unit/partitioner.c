#include "tests/unit/partitioner.h"

#include "base/bytes.h"
#include "tests/support/mkfs.h"
#include "tests/unit/check.h"

struct record {
    uint8_t type;
    uint64_t offset;
    uint64_t size_bytes;
};

static void put_records(const struct disk *disk, uint64_t at, uint32_t sector_bytes,
                        const struct record *records, size_t count)
{
    uint8_t sector[SECTOR_BYTES];

    OK(disk->read(disk->context, sector, sizeof sector, at));
    memset(sector + 440, 0, 70);
    for (size_t i = 0; i < count; i++) {
        uint8_t *entry = sector + 446 + 16 * i;
        entry[4] = records[i].type;
        store32(entry + 8, (uint32_t)(records[i].offset / sector_bytes));
        store32(entry + 12, (uint32_t)(records[i].size_bytes / sector_bytes));
    }
    store16(sector + 510, 0xAA55);
    OK(disk->write(disk->context, sector, sizeof sector, at));
}

static void put_logicals(const struct disk *disk, uint32_t sector_bytes, const struct part *parts,
                         size_t count)
{
    uint64_t first = parts[0].offset - sector_bytes;

    put_records(disk, 0, sector_bytes, &(struct record){0x0F, first, disk->size_bytes - first}, 1);
    for (size_t i = 0; i < count; i++) {
        struct record records[2] = {
            {parts[i].is_efi ? 0xEF : 0x0C, sector_bytes, parts[i].size_bytes}};
        if (i + 1 < count)
            records[1] = (struct record){0x05, parts[i + 1].offset - sector_bytes - first,
                                         parts[i + 1].size_bytes + sector_bytes};
        put_records(disk, parts[i].offset - sector_bytes, sector_bytes, records, 2);
    }
}

static void put_gpt(const struct disk *disk, uint32_t sector_bytes, const struct part *parts,
                    size_t count)
{
    static const uint8_t efi[16] =
        "\x28\x73\x2A\xC1\x1F\xF8\xD2\x11\xBA\x4B\x00\xA0\xC9\x3E\xC9\x3B";
    uint64_t last = disk->size_bytes / sector_bytes - 1;
    uint8_t table[16 * KIB] = {0};

    put_records(disk, 0, 1, &(struct record){0xEE, 1, last}, 1);
    for (size_t i = 0; i < count; i++) {
        uint8_t *entry = memcpy(table + 128 * i, efi, sizeof efi);
        entry[0] ^= !parts[i].is_efi;
        store64(entry + 32, parts[i].offset / sector_bytes);
        store64(entry + 40, (parts[i].offset + parts[i].size_bytes) / sector_bytes - 1);
    }
    for (int is_backup = 0; is_backup < 2; is_backup++) {
        uint8_t header[SECTOR_BYTES] = "EFI PART";
        uint64_t table_at = is_backup ? last - sizeof table / sector_bytes : 2;
        store32(header + 12, 92);
        store64(header + 72, table_at);
        store32(header + 80, 128);
        store32(header + 84, 128);
        store32(header + 88, crc32_of(table, sizeof table));
        store32(header + 16, crc32_of(header, 92));
        OK(disk->write(disk->context, header, sizeof header,
                       (is_backup ? last : 1) * sector_bytes));
        OK(disk->write(disk->context, table, sizeof table, table_at * sector_bytes));
    }
}

void partition(const struct disk *disk, enum scheme scheme, uint32_t sector_bytes,
               const struct part *parts, size_t count)
{
    struct record records[4];

    CHECK(count > 0 && count <= COUNT_OF(records));
    for (size_t i = 0; i < count; i++)
        records[i] =
            (struct record){parts[i].is_efi ? 0xEF : 0x0C, parts[i].offset, parts[i].size_bytes};
    if (scheme == SCHEME_PRIMARY)
        put_records(disk, 0, sector_bytes, records, count);
    else
        (scheme == SCHEME_GPT ? put_gpt : put_logicals)(disk, sector_bytes, parts, count);
}

static int part_read(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    const struct part *part = context;

    return part->whole->read(part->whole->context, buffer, length_bytes, part->offset + offset);
}

static int part_write(void *context, const void *buffer, size_t length_bytes, uint64_t offset)
{
    const struct part *part = context;

    return part->whole->write(part->whole->context, buffer, length_bytes, part->offset + offset);
}

static int part_flush(void *context)
{
    const struct part *part = context;

    return part->whole->flush(part->whole->context);
}

struct disk part_disk(struct part *part)
{
    return (struct disk){part_read, part_write, part_flush, NULL, part, part->size_bytes};
}
