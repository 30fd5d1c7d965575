#include "tests/support/names.h"

#include <ctype.h>
#include <stdio.h>

#define BASE_BYTES 8
#define EXTENSION_BYTES 3

static bool is_short_character(char c)
{
    return c > 0 && (isalnum(c) || strchr("$%'-_@~`!(){}^#&", c));
}

/* A base or an extension fits if it is short, plain and all of one case. */
static bool encode_part(uint8_t *field, size_t width, const char *part, size_t length,
                        uint8_t *flags, uint8_t lower_flag)
{
    bool upper = false;
    if (length == 0 || length > width)
        return false;
    for (size_t i = 0; i < length; i++) {
        if (!is_short_character(part[i]))
            return false;
        upper |= isupper(part[i]) != 0;
        *flags |= islower(part[i]) ? lower_flag : 0;
        field[i] = (uint8_t)toupper(part[i]);
    }
    return !upper || !(*flags & lower_flag);
}

bool name_encode_short(uint8_t *entry, const char *name)
{
    size_t base = strcspn(name, ".");
    uint8_t *flags = entry + DIRENT_CASE;
    memset(entry, ' ', DIRENT_NAME_BYTES);
    *flags = 0;
    return encode_part(entry, BASE_BYTES, name, base, flags, DIRENT_LOWER_BASE) &&
           (!name[base] || encode_part(entry + BASE_BYTES, EXTENSION_BYTES, name + base + 1,
                                       strlen(name + base + 1), flags, DIRENT_LOWER_EXTENSION));
}

void name_encode_alias(uint8_t *entry, const char *name, uint32_t attempt)
{
    uint32_t hash = 0;
    for (const char *c = name; *c; c++)
        hash = hash * 31 + (uint8_t)*c;
    char alias[DIRENT_NAME_BYTES + 1];
    snprintf(alias, sizeof alias, "%c%05X~1   ", is_short_character(*name) ? toupper(*name) : '_',
             (hash + attempt) & 0xFFFFF);
    memcpy(entry, alias, DIRENT_NAME_BYTES);
    entry[DIRENT_CASE] = 0;
}

static uint32_t take_code_point(const char **text)
{
    uint32_t point = (uint8_t)(*text)[0];
    int more = (point >= 0xC0) + (point >= 0xE0) + (point >= 0xF0);
    if (more)
        point &= 0x3FU >> more;
    for (int i = 1; i <= more; i++)
        point = point << 6 | ((uint8_t)(*text)[i] & 0x3FU);
    *text += more + 1;
    return point;
}

uint32_t name_to_units(uint16_t units[NAME_MAX_UNITS + 2], const char *name)
{
    uint32_t count = 0;
    while (*name && count <= NAME_MAX_UNITS) {
        uint32_t point = take_code_point(&name);
        if (point > 0xFFFF)
            units[count++] = (uint16_t)(0xD800 | (point - 0x10000) >> 10);
        units[count++] = (uint16_t)(point > 0xFFFF ? 0xDC00 | (point & 0x3FF) : point);
    }
    return count > NAME_MAX_UNITS ? 0 : count;
}

uint32_t name_encode_long(uint8_t *slots, const char *name, uint8_t checksum)
{
    uint16_t units[NAME_MAX_UNITS + 2];
    uint32_t count = name_to_units(units, name);
    uint32_t pieces = (uint32_t)divide_up(count, DIRENT_PIECE_UNITS);
    memset(slots, 0, pieces * DIRENT_BYTES);
    for (uint32_t i = 0; i < pieces * DIRENT_PIECE_UNITS; i++) {
        uint32_t number = i / DIRENT_PIECE_UNITS + 1;
        uint8_t *slot = slots + (pieces - number) * DIRENT_BYTES;
        slot[0] = (uint8_t)(number | (number == pieces ? DIRENT_LAST_PIECE : 0));
        slot[DIRENT_ATTRIBUTES] = ATTR_LONG_NAME;
        slot[DIRENT_CHECKSUM] = checksum;
        uint32_t padding = i == count ? 0 : 0xFFFF;
        store16(slot + dirent_unit_offset(i % DIRENT_PIECE_UNITS), i < count ? units[i] : padding);
    }
    return pieces;
}

static char *put_code_point(char *text, uint32_t point)
{
    int more = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    *text++ = (char)(more ? 0xFF80U >> more | point >> 6 * more : point);
    while (more--)
        *text++ = (char)(0x80 | (point >> 6 * more & 0x3F));
    return text;
}

static char *decode_part(char *text, const uint8_t *field, size_t width, bool lower)
{
    while (width && field[width - 1] == ' ')
        width--;
    for (size_t i = 0; i < width; i++)
        text = put_code_point(text, lower ? (uint32_t)tolower(field[i]) : field[i]);
    return text;
}

void name_from_units(char text[NAME_TEXT_BYTES], const uint16_t *units)
{
    for (uint32_t point; (point = *units++) != 0;) {
        if (point >> 10 == 0xD800 >> 10 && *units >> 10 == 0xDC00 >> 10)
            point = 0x10000 + ((point & 0x3FF) << 10 | (*units++ & 0x3FFU));
        text = put_code_point(text, point);
    }
    *text = '\0';
}

void name_decode(char text[NAME_TEXT_BYTES], const uint8_t *entry, uint32_t pieces)
{
    uint16_t units[DIRENT_MAX_PIECES * DIRENT_PIECE_UNITS + 1] = {0};
    for (uint32_t i = 0; i < pieces * DIRENT_PIECE_UNITS; i++)
        units[i] = load16(entry - (i / DIRENT_PIECE_UNITS + 1) * DIRENT_BYTES +
                          dirent_unit_offset(i % DIRENT_PIECE_UNITS));
    name_from_units(text, units);
    if (pieces)
        return;
    text = decode_part(text, entry, BASE_BYTES, entry[DIRENT_CASE] & DIRENT_LOWER_BASE);
    if (entry[BASE_BYTES] != ' ')
        *text++ = '.';
    text = decode_part(text, entry + BASE_BYTES, EXTENSION_BYTES,
                       entry[DIRENT_CASE] & DIRENT_LOWER_EXTENSION);
    *text = '\0';
}

bool name_short_is_valid(const uint8_t *entry)
{
    for (int i = 0; i < DIRENT_NAME_BYTES; i++) {
        bool stands_for_e5 = i == 0 && entry[i] == 0x05;
        if (!stands_for_e5 && (iscntrl(entry[i]) || strchr("\"*./:<>?\\|", entry[i])))
            return false;
    }
    return entry[0] != ' ';
}
