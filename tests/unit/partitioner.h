/* Writes partition tables, and shows a part of a disk as a disk. It shares no code with fs/. */
#ifndef FATFTL_TESTS_UNIT_PARTITIONER_H
#define FATFTL_TESTS_UNIT_PARTITIONER_H

#include <stdbool.h>

#include "tests/support/disk.h"

enum scheme {
    SCHEME_PRIMARY,
    SCHEME_LOGICAL, /* each needs a free sector in front of it */
    SCHEME_GPT,
    SCHEME_COUNT,
};

struct part {
    const struct disk *whole;
    uint64_t offset;
    uint64_t size_bytes;
    bool is_efi;
};

/* Like sfdisk, it leaves the first 440 bytes alone. Up to four parts, in order. */
void partition(const struct disk *disk, enum scheme scheme, uint32_t sector_bytes,
               const struct part *parts, size_t count);

struct disk part_disk(struct part *part);

#endif
