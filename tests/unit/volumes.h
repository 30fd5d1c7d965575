/* The ordinary but odd volumes and drivers that must get the full treatment. */
#ifndef FATFTL_TESTS_UNIT_VOLUMES_H
#define FATFTL_TESTS_UNIT_VOLUMES_H

#include "tests/support/client.h"
#include "tests/support/mkfs.h"
#include "tests/unit/expect.h"

/* With clusters of 512 bytes, enough of them for mtools. */
#define PORTABLE_VOLUME_BYTES (36 * MIB)

struct odd_volume {
    const char *name;
    struct mkfs_options format;
    struct client_options driver;
};

extern const struct odd_volume odd_volumes[];
extern const size_t odd_volume_count;

/* As expect_clean, allowing for what such a volume is like when nothing went wrong. */
void expect_clean_for(const struct odd_volume *odd, const struct disk *disk);

#endif
