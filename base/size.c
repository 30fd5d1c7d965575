#include "base/size.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/bytes.h"

static const char prefixes[] = "KMGT";

/* The power of two that a suffix stands for, or -1. */
static int suffix_shift(const char *suffix)
{
    if (!*suffix || strcasecmp(suffix, "B") == 0)
        return 0;
    const char *prefix = strchr(prefixes, toupper((unsigned char)*suffix));
    const char *rest = suffix + 1;
    if (!prefix || (*rest && strcasecmp(rest, "B") != 0 && strcasecmp(rest, "iB") != 0))
        return -1;
    return 10 * (int)(prefix - prefixes + 1);
}

/* The digits from `first` to `end` as a fraction of 2^shift, rounded down; exactly, however many.
 */
static uint64_t fraction_bytes(const char *first, const char *end, int shift)
{
    uint64_t bytes = 0;

    while (end > first)
        bytes = (bytes + ((uint64_t)(*--end - '0') << shift)) / 10;
    return bytes;
}

int size_parse(const char *text, uint64_t *bytes)
{
    /* strtoull alone would take spaces and a minus sign. */
    if (!isdigit((unsigned char)*text))
        return -EINVAL;
    char *suffix;
    uint64_t number = strtoull(text, &suffix, 10);
    const char *fraction = suffix + (*suffix == '.');
    size_t digits = strspn(fraction, "0123456789");
    int shift = suffix_shift(fraction + digits);
    if (shift < 0 || (*suffix == '.' && (digits == 0 || shift == 0)))
        return -EINVAL;
    if (number > (uint64_t)INT64_MAX >> shift)
        return -ERANGE;
    *bytes = (number << shift) + fraction_bytes(fraction, fraction + digits, shift);
    if (shift > 10)
        *bytes -= *bytes % SECTOR_BYTES;
    return 0;
}

const char *size_read(const char *text, uint64_t *bytes)
{
    int error = size_parse(text, bytes);

    if (error == -ERANGE)
        return "is too large; " SIZE_ADVICE;
    return error ? "is not a size; " SIZE_ADVICE : NULL;
}

const char *size_read_whole_sectors(const char *text, uint64_t *bytes)
{
    const char *fault = size_read(text, bytes);

    if (!fault && (*bytes == 0 || *bytes % SECTOR_BYTES))
        return "is not a whole number of sectors; give a multiple of 512 bytes, such as 32G";
    return fault;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text result;
    if (bytes < KIB) {
        (void)snprintf(result.text, sizeof result.text, "%" PRIu64 " byte%s", bytes,
                       bytes == 1 ? "" : "s");
        return result;
    }
    const char *prefix = prefixes;
    uint64_t step = KIB;
    for (; prefix[1] && bytes / step >= KIB; prefix++)
        step *= KIB;
    (void)snprintf(result.text, sizeof result.text, "%.*f %ciB", bytes % step ? 1 : 0,
                   (double)bytes / (double)step, *prefix);
    return result;
}
