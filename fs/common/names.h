/* Names, as UTF-8. Each function returns the end of what it wrote, and adds no terminator. */
#ifndef FATFTL_FS_COMMON_NAMES_H
#define FATFTL_FS_COMMON_NAMES_H

#include <stdint.h>

#define FS_REPLACEMENT_CHARACTER 0xFFFDU

char *fs_put_utf8(char *out, uint32_t code);

/* From units that end in a zero. Half a surrogate pair is replaced. */
char *fs_put_utf16(char *out, const uint16_t *units);

#endif
