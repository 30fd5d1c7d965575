#include "card/card.h"

#include "base/bytes.h"

bool card_page_is_valid(uint64_t page_bytes)
{
    return is_power_of_two(page_bytes) && page_bytes >= CARD_MIN_PAGE_BYTES &&
           page_bytes <= CARD_MAX_PAGE_BYTES;
}

bool card_unit_is_valid(uint64_t unit_bytes, uint32_t page_bytes)
{
    return unit_bytes >= 32 * KIB && unit_bytes <= 256 * MIB && unit_bytes % page_bytes == 0;
}
