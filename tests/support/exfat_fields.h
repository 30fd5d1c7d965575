/* Offsets, values and checksums from Microsoft's "exFAT file system specification". */
#ifndef FATFTL_TESTS_SUPPORT_EXFAT_FIELDS_H
#define FATFTL_TESTS_SUPPORT_EXFAT_FIELDS_H

#include "tests/support/fields.h"

enum {
    XBOOT_NAME = 3,
    XBOOT_ZEROS = 11,
    XBOOT_PARTITION = 64,
    XBOOT_SECTORS = 72,
    XBOOT_FAT = 80,
    XBOOT_FAT_SECTORS = 84,
    XBOOT_HEAP = 88,
    XBOOT_CLUSTERS = 92,
    XBOOT_ROOT = 96,
    XBOOT_SERIAL = 100,
    XBOOT_REVISION = 104,
    XBOOT_FLAGS = 106,
    XBOOT_SECTOR_SHIFT = 108,
    XBOOT_CLUSTER_SHIFT = 109,
    XBOOT_FAT_COUNT = 110,
    XBOOT_DRIVE = 111,
    XBOOT_PERCENT = 112,
    XBOOT_DIRTY = 2,
    XBOOT_REGION_SECTORS = 12,

    XTYPE_IN_USE = 0x80,
    XTYPE_SECONDARY = 0x40,
    XTYPE_BENIGN = 0x20,
    XTYPE_BITMAP = 0x81,
    XTYPE_UPCASE = 0x82,
    XTYPE_LABEL = 0x83,
    XTYPE_FILE = 0x85,
    XTYPE_STREAM = 0xC0,
    XTYPE_NAME = 0xC1,

    /* Of any entry that has clusters. */
    XENTRY_CLUSTER = 20,
    XENTRY_LENGTH = 24,
    XUPCASE_CHECKSUM = 4,

    /* From the start of a file's set. */
    XSET_SECONDARIES = 1,
    XSET_CHECKSUM = 2,
    XSET_ATTRIBUTES = 4,
    XSET_CREATED = 8,
    XSET_MODIFIED = 12,
    XSET_ACCESSED = 16,
    XSET_CENTISECONDS = 21,
    XSET_STREAM = DIRENT_BYTES,
    XSET_FLAGS = XSET_STREAM + 1,
    XSET_NAME_UNITS = XSET_STREAM + 3,
    XSET_NAME_HASH = XSET_STREAM + 4,
    XSET_VALID = XSET_STREAM + 8,
    XSET_CLUSTER = XSET_STREAM + XENTRY_CLUSTER,
    XSET_LENGTH = XSET_STREAM + XENTRY_LENGTH,
    XSET_MAX_SLOTS = 19,

    XFLAG_POSSIBLE = 1,
    XFLAG_NO_CHAIN = 2,
    XNAME_UNITS = 15,
};

#define XLINK_BAD 0xFFFFFFF7U
#define XLINK_MEDIA 0xFFFFFFF8U
#define XLINK_END 0xFFFFFFFFU

/* Where a set keeps unit number `unit` of its name. */
static inline size_t xset_unit_offset(size_t unit)
{
    return (2 + unit / XNAME_UNITS) * DIRENT_BYTES + 2 + 2 * (unit % XNAME_UNITS);
}

static inline uint16_t xsum16(uint16_t sum, uint32_t byte)
{
    return (uint16_t)((sum & 1 ? 0x8000U : 0) + sum / 2U + (byte & 0xFF));
}

static inline uint32_t xsum32(uint32_t sum, uint8_t byte)
{
    return (sum & 1 ? 0x80000000U : 0) + sum / 2 + byte;
}

static inline uint16_t xset_checksum(const uint8_t *set)
{
    uint16_t sum = 0;
    for (size_t i = 0; i < (set[XSET_SECONDARIES] + 1U) * DIRENT_BYTES; i++)
        if (i / 2 != XSET_CHECKSUM / 2)
            sum = xsum16(sum, set[i]);
    return sum;
}

static inline uint32_t xboot_checksum(const uint8_t *region, size_t sector_bytes)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < (XBOOT_REGION_SECTORS - 1) * sector_bytes; i++)
        if (i / 2 != XBOOT_FLAGS / 2 && i != XBOOT_PERCENT)
            sum = xsum32(sum, region[i]);
    return sum;
}

static inline uint32_t xupcase_checksum(const uint8_t *table, size_t length_bytes)
{
    uint32_t sum = 0;
    while (length_bytes--)
        sum = xsum32(sum, *table++);
    return sum;
}

#endif
