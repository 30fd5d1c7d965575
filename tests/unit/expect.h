/* What tests assert about a disk. The judges are the auditor, fsck.fat, mtools and plain bytes. */
#ifndef FATFTL_TESTS_UNIT_EXPECT_H
#define FATFTL_TESTS_UNIT_EXPECT_H

#include "base/bytes.h"
#include "tests/support/audit.h"
#include "tests/support/sparse.h"
#include "tests/unit/check.h"

/* A file whose bytes follow from `tag`; a shorter one with the same tag is its beginning. */
struct sample {
    const char *path;
    uint32_t size_bytes;
    uint64_t tag;
};

/* To free(). */
uint8_t *sample_bytes(struct sample sample);

bool file_begins_with(const struct audit *audit, const struct audit_file *file,
                      const uint8_t *bytes, size_t length_bytes);

/* The first file, by any name, that begins with these bytes; null if there is none. */
const struct audit_file *find_content(const struct audit *audit, const uint8_t *bytes,
                                      size_t length_bytes);

bool has_path(const struct disk *disk, const char *path);

/* How many files begin with the sample's bytes. */
unsigned count_copies(const struct disk *disk, struct sample sample);

/* The file is at its path, with its size and its bytes. */
void expect_file(const struct disk *disk, const char *path, const uint8_t *bytes,
                 uint32_t size_bytes);
void expect_sample(const struct disk *disk, struct sample sample);

/* The auditor finds no flaw but the `allowed` ones. */
void expect_sound(const struct disk *disk, unsigned allowed);

/* Nor does fsck.fat -n find any. */
void expect_clean(const struct disk *disk);

void expect_same_tree(const struct disk *a, const struct disk *b);

/* mtools extracts what the auditor reads. It needs a volume of 65,525 clusters or more. */
void expect_mtools_agrees(const struct disk *disk);

void expect_range(const struct disk *disk, const struct sparse *bytes, uint64_t length_bytes,
                  uint64_t offset);
void expect_bytes(const struct disk *disk, const struct sparse *bytes);

#endif
