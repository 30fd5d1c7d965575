#include "fs/common/names.h"

char *fs_put_utf8(char *out, uint32_t code)
{
    static const uint8_t leads[] = {0x00, 0xC0, 0xE0, 0xF0};
    unsigned more = (code >= 0x80 ? 1U : 0) + (code >= 0x800) + (code >= 0x10000);

    *out++ = (char)(leads[more] | code >> (6 * more));
    while (more-- > 0)
        *out++ = (char)(0x80 | (code >> (6 * more) & 0x3F));
    return out;
}

char *fs_put_utf16(char *out, const uint16_t *units)
{
    for (const uint16_t *unit = units; *unit; unit++) {
        uint32_t code = *unit;
        if (code >> 10 == 0xD800 >> 10 && unit[1] >> 10 == 0xDC00 >> 10)
            code = 0x10000 + ((code & 0x3FF) << 10 | (*++unit & 0x3FFU));
        else if (code >> 11 == 0xD800 >> 11)
            code = FS_REPLACEMENT_CHARACTER;
        out = fs_put_utf8(out, code);
    }
    return out;
}
