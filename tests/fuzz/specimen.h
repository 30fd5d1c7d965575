/* The sound volumes that inputs damage. */
#ifndef FATFTL_TESTS_FUZZ_SPECIMEN_H
#define FATFTL_TESTS_FUZZ_SPECIMEN_H

#include "base/source.h"
#include "tests/fuzz/input.h"
#include "tests/support/audit.h"
#include "tests/support/sparse.h"

struct specimen {
    struct sparse bytes;
    struct targets headers;  /* partition table, boot sector, FSInfo */
    struct targets metadata; /* FATs and directories */
};

/* One of a few layouts, each made once. */
const struct specimen *specimen_pick(struct input *input);

/* Formats the disk in the first layout of its kind, and fills it likewise. */
void specimen_write(const struct disk *disk, bool is_exfat);

struct sector_source specimen_source(struct sparse *bytes);

/* Aborts if the auditor finds anything that a repair is to remove, other than the `allowed` flaws.
 */
void specimen_expect_sound(const struct disk *disk, unsigned allowed);

#endif
