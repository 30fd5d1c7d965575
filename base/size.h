/* Sizes as people type and read them. */
#ifndef FATFTL_BASE_SIZE_H
#define FATFTL_BASE_SIZE_H

#include <stdint.h>

/*
 * Parses a number with an optional suffix in either case: B, or K, M, G or T with or without B or
 * iB. Every suffix is binary, so 32G, 32g, 32GB and 32GiB are the same. A fraction, as in 1.5G, is
 * rounded down: of K to a byte, and of the larger ones to a sector. Returns 0, -EINVAL for anything
 * else, or -ERANGE from 2^63 bytes up; it reports nothing.
 */
int size_parse(const char *text, uint64_t *bytes);

/* Ends the message for a size that does not parse. */
#define SIZE_ADVICE "give a number of bytes, or of K, M, G or T, such as 32G or 1.5G"

/* For a user's value. Each returns null, or what is wrong with `text` and how to put it right. */
const char *size_read(const char *text, uint64_t *bytes);
const char *size_read_whole_sectors(const char *text, uint64_t *bytes);

struct size_text {
    char text[24];
};

/* "512 bytes", "64 MiB", "29.7 GiB". Use as printf("%s", size_format(bytes).text). */
struct size_text size_format(uint64_t bytes);

#endif
