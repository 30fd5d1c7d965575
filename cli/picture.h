/* The card as a row of cells, each of one or more erase units, and their legend. */
#ifndef FATFTL_CLI_PICTURE_H
#define FATFTL_CLI_PICTURE_H

#include <stdio.h>

#include "ftl/account.h"

/* A key says what a cell holds. Those below KEY_OTHER are the classes. */
enum {
    KEY_OTHER = FTL_MAX_CLASSES,
    KEY_SYSTEM,
    KEY_FREE,
    KEY_RETIRED,
    KEY_COUNT,
};

struct cell {
    unsigned key;  /* of what fills most of it; free only if all of it is, retired if any is */
    double filled; /* from 0 to 1 */
};

struct picture {
    struct ftl_status status;
    struct cell *cells;
    size_t cell_count;
    uint64_t cell_bytes;
    uint64_t units[KEY_COUNT]; /* of each key; the legend has the keys that are not 0 */
    uint64_t unit_count;
};

/* Cells get as many units each, a power of two, as it takes to stay within `most_cells`. */
void picture_take(struct picture *picture, const struct account *account, size_t most_cells);
void picture_free(struct picture *picture);

/* Untrusted. */
const char *picture_key_name(const struct picture *picture, unsigned key);

/* 0xRRGGBB. */
unsigned picture_key_colour(unsigned key);

/* What the legend says beside a key's name: its share, and a class's files and fragments. */
void picture_print_amount(FILE *stream, const struct picture *picture, unsigned key);

/* The size of the card and of a cell. */
void picture_print_scale(FILE *stream, const struct picture *picture);

/* The two ways to draw it. */
void picture_draw_text(FILE *stream, const struct account *account, bool in_colour);
void picture_draw_svg(FILE *stream, const struct account *account);

#endif
