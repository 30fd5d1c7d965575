/* Where the fields of a slot lie, for the files of this folder that read and write its bytes. */
#ifndef FATFTL_FS_FAT32_FIELDS_H
#define FATFTL_FS_FAT32_FIELDS_H

#include <stdint.h>

enum {
    SLOT_ATTRIBUTES = 11,
    SLOT_CASE = 12,
    SLOT_BIRTH = 13,
    SLOT_BIRTH_BYTES = 5,
    SLOT_BIRTH_TIME = 14,
    SLOT_BIRTH_DATE = 16,
    SLOT_READ_DATE = 18,
    SLOT_CLUSTER_HIGH = 20,
    SLOT_WRITE_TIME = 22,
    SLOT_WRITE_DATE = 24,
    SLOT_CLUSTER_LOW = 26,
    SLOT_SIZE = 28,

    ATTRIBUTE_LABEL = 0x08,
    ATTRIBUTE_DIRECTORY = 0x10,
    ATTRIBUTE_ARCHIVE = 0x20,
    ATTRIBUTES_LONG_NAME = 0x0F,
    ATTRIBUTES_DEFINED = 0x3F,
    CASE_DEFINED = 0x18,

    PIECE_CHECKSUM = 13,
    PIECE_LAST = 0x40,
    PIECE_UNITS = 13,
    MAX_PIECES = 20,

    ESCAPED_E5 = 0x05,
    FIRST_DATE = 0x21, /* 1 January 1980 */
};

/* Of one of the UTF-16 units in a piece of a long name. */
static inline uint32_t fat_piece_offset(uint32_t unit)
{
    static const uint8_t offsets[PIECE_UNITS] = {1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30};

    return offsets[unit];
}

#endif
