#include "tests/support/exfat_upcase.h"

void upcase_index(struct upcase *table)
{
    for (size_t at = 0; at + 2 <= table->length_bytes && load16(table->bytes + at) != 0xFFFF;
         at += 2)
        table->plain_units++;
}

uint16_t upcase_unit(const struct upcase *table, uint16_t unit)
{
    uint32_t next = min32(unit, table->plain_units);
    for (size_t at = 2 * (size_t)next; at + 2 <= table->length_bytes && next <= unit; at += 2) {
        uint16_t value = load16(table->bytes + at);
        if (value == 0xFFFF && at + 4 <= table->length_bytes)
            next += load16(table->bytes + (at += 2));
        else if (next++ == unit)
            return value;
    }
    return unit;
}

uint16_t upcase_name_hash(const struct upcase *table, const uint8_t *set)
{
    uint16_t hash = 0;
    for (size_t i = 0; i < set[XSET_NAME_UNITS]; i++) {
        uint16_t unit = upcase_unit(table, load16(set + xset_unit_offset(i)));
        hash = xsum16(xsum16(hash, unit), unit >> 8);
    }
    return hash;
}
