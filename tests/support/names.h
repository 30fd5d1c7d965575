/* File names, between UTF-8 and directory entries. */
#ifndef FATFTL_TESTS_SUPPORT_NAMES_H
#define FATFTL_TESTS_SUPPORT_NAMES_H

#include "tests/support/fields.h"

#define NAME_MAX_UNITS 255
#define NAME_TEXT_BYTES (3 * DIRENT_MAX_PIECES * DIRENT_PIECE_UNITS + 1)

/* Sets the name and case bits of a short entry. False if `name` needs a long name. */
bool name_encode_short(uint8_t *entry, const char *name);

/* Sets a short name to go with a long one; each `attempt` gives another. */
void name_encode_alias(uint8_t *entry, const char *name, uint32_t attempt);

/* Fills up to DIRENT_MAX_PIECES slots and returns how many; 0 if the name is too long. */
uint32_t name_encode_long(uint8_t *slots, const char *name, uint8_t checksum);

/* From a short entry and the `pieces` slots before it. Bytes of a code page read as Latin-1. */
void name_decode(char text[NAME_TEXT_BYTES], const uint8_t *entry, uint32_t pieces);

/* To UTF-16. Returns how many units; 0 if the name is too long. */
uint32_t name_to_units(uint16_t units[NAME_MAX_UNITS + 2], const char *name);

/* From UTF-16 that ends in a zero. */
void name_from_units(char text[NAME_TEXT_BYTES], const uint16_t *units);

bool name_short_is_valid(const uint8_t *entry);

#endif
