/*
 * The up-case table that the specification recommends. What we write has this one, whatever table
 * the volume had, and its names are hashed to match.
 */
#ifndef FATFTL_FS_EXFAT_UPCASE_H
#define FATFTL_FS_EXFAT_UPCASE_H

#include "base/bytes.h"

#define EXFAT_UPCASE_BYTES 5836U
#define EXFAT_UPCASE_CHECKSUM 0xE619D30DU

uint16_t exfat_upcase(uint16_t unit);

/* The table as it is stored. */
void exfat_upcase_encode(uint8_t bytes[EXFAT_UPCASE_BYTES]);

#endif
