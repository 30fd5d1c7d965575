/* A card's page and erase unit, as a user gives them to the server or to the command. */
#ifndef FATFTL_CARD_GEOMETRY_H
#define FATFTL_CARD_GEOMETRY_H

#include <stdint.h>

/* Each returns null, or what is wrong with `text` and how to put it right. */
const char *geometry_read_page(const char *text, uint32_t *page_bytes);
const char *geometry_read_unit(const char *text, uint32_t *unit_bytes);

#endif
