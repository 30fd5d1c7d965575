#include "card/geometry.h"

#include "base/size.h"
#include "card/card.h"

const char *geometry_read_page(const char *text, uint32_t *page_bytes)
{
    uint64_t bytes;

    if (size_parse(text, &bytes) || !card_page_is_valid(bytes))
        return "is not a page size; give a power of two from 2K to 64K";
    *page_bytes = (uint32_t)bytes;
    return NULL;
}

/* The page is not known yet, so the unit is held only to the smallest. */
const char *geometry_read_unit(const char *text, uint32_t *unit_bytes)
{
    uint64_t bytes;

    if (size_parse(text, &bytes) || !card_unit_is_valid(bytes, CARD_MIN_PAGE_BYTES))
        return "is not an erase size; give a multiple of the page size from 32K to 256M";
    *unit_bytes = (uint32_t)bytes;
    return NULL;
}
