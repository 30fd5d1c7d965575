/* A volume's own up-case table, as the simulated driver and the auditor use it. */
#ifndef FATFTL_TESTS_SUPPORT_EXFAT_UPCASE_H
#define FATFTL_TESTS_SUPPORT_EXFAT_UPCASE_H

#include "tests/support/exfat_fields.h"

/* As it is on the disk, where 0xFFFF and a count stand for units that map to themselves. */
struct upcase {
    uint8_t *bytes;
    size_t length_bytes;
    uint32_t plain_units; /* so many are known to come before the first 0xFFFF */
};

/* Once the bytes are there: makes look-ups quick. */
void upcase_index(struct upcase *table);

uint16_t upcase_unit(const struct upcase *table, uint16_t unit);

/* Of the name in a file's set. */
uint16_t upcase_name_hash(const struct upcase *table, const uint8_t *set);

#endif
