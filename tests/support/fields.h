/* Offsets and values from Microsoft's "FAT32 File System Specification" and from UEFI. */
#ifndef FATFTL_TESTS_SUPPORT_FIELDS_H
#define FATFTL_TESTS_SUPPORT_FIELDS_H

#include "base/bytes.h"

enum {
    BPB_SECTOR_BYTES = 11,
    BPB_CLUSTER_SECTORS = 13,
    BPB_RESERVED = 14,
    BPB_FAT_COUNT = 16,
    BPB_SECTORS_16 = 19,
    BPB_MEDIA = 21,
    BPB_FAT_SECTORS_16 = 22,
    BPB_TRACK_SECTORS = 24,
    BPB_HEADS = 26,
    BPB_HIDDEN = 28,
    BPB_SECTORS = 32,
    BPB_FAT_SECTORS = 36,
    BPB_FLAGS = 40,
    BPB_ROOT = 44,
    BPB_INFO = 48,
    BPB_BACKUP = 50,
    BPB_DRIVE = 64,
    BPB_STATE = 65,
    BPB_EXTENDED = 66,
    BPB_SERIAL = 67,
    BPB_LABEL = 71,
    BPB_TYPE = 82,
    BPB_SIGNATURE = 510,
    BPB_UNMIRRORED = 0x80,

    FSI_FREE = 488,
    FSI_NEXT = 492,

    MBR_PARTITIONS = 446,
    MBR_PARTITION_BYTES = 16,
    MBR_TYPE = 4,
    MBR_START = 8,
    MBR_SECTORS = 12,

    GPT_TABLE = 72,
    GPT_COUNT = 80,
    GPT_PARTITION_BYTES = 128,
    GPT_FIRST = 32,
    GPT_LAST = 40,

    DIRENT_BYTES = 32,
    DIRENT_NAME_BYTES = 11,
    DIRENT_ATTRIBUTES = 11,
    DIRENT_CASE = 12,
    DIRENT_CHECKSUM = 13,
    DIRENT_CREATED = 14,
    DIRENT_HIGH = 20,
    DIRENT_MODIFIED = 22,
    DIRENT_LOW = 26,
    DIRENT_SIZE = 28,
    DIRENT_DELETED = 0xE5,
    DIRENT_LAST_PIECE = 0x40,
    DIRENT_PIECE_UNITS = 13,
    DIRENT_MAX_PIECES = 20,
    DIRENT_LOWER_BASE = 0x08,
    DIRENT_LOWER_EXTENSION = 0x10,

    ATTR_LABEL = 0x08,
    ATTR_LONG_NAME = 0x0F,
    ATTR_DIRECTORY = 0x10,
    ATTR_ARCHIVE = 0x20,
};

#define DIRENT_DOT ".          "
#define DIRENT_DOT_DOT "..         "

static inline uint32_t dirent_cluster(const uint8_t *entry)
{
    return (uint32_t)load16(entry + DIRENT_HIGH) << 16 | load16(entry + DIRENT_LOW);
}

static inline void dirent_set_cluster(uint8_t *entry, uint32_t cluster)
{
    store16(entry + DIRENT_HIGH, cluster >> 16);
    store16(entry + DIRENT_LOW, cluster);
}

/* Of a short name, as each piece of its long name holds it. */
static inline uint8_t dirent_checksum(const uint8_t *entry)
{
    uint8_t sum = 0;
    for (int i = 0; i < DIRENT_NAME_BYTES; i++)
        sum = (uint8_t)((sum << 7 | sum >> 1) + entry[i]);
    return sum;
}

/* Where a piece of a long name keeps its UTF-16 unit number `unit`. */
static inline size_t dirent_unit_offset(size_t unit)
{
    return 2 * unit + (unit < 5 ? 1 : unit < 11 ? 4 : 6);
}

#endif
