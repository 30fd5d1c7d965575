/* The picture for a terminal: a character for each cell, so that it reads without colour too. */
#include "base/size.h"
#include "cli/picture.h"
#include "cli/text.h"

#define COLUMNS 64
#define MOST_ROWS 32

static const char symbols[] = "abcdefghijklmnopqrstuvwxyzABCDEF+#.!";
_Static_assert(sizeof symbols == KEY_COUNT + 1, "a symbol for each key");

/* The nearest in the 6 x 6 x 6 cube of a 256-colour terminal, whose levels are 0, 95, 135... */
static unsigned terminal_colour(unsigned rgb)
{
    unsigned index = 0;

    for (int shift = 16; shift >= 0; shift -= 8) {
        unsigned level = rgb >> shift & 0xFF;
        index = index * 6 + (level < 75 ? level / 48 : (level - 35) / 40);
    }
    return 16 + index;
}

static void print_symbol(FILE *stream, unsigned key, bool in_colour)
{
    if (in_colour && key != KEY_FREE)
        fprintf(stream, "\033[97;48;5;%um%c\033[m", terminal_colour(picture_key_colour(key)),
                symbols[key]);
    else
        fputc(symbols[key], stream);
}

static void print_cells(FILE *stream, const struct picture *picture, bool in_colour)
{
    for (size_t i = 0; i < picture->cell_count; i++) {
        if (i % COLUMNS == 0)
            fprintf(stream, "\n%10s  ", size_format(i * picture->cell_bytes).text);
        print_symbol(stream, picture->cells[i].key, in_colour);
    }
    fputs("\n\n", stream);
}

static void print_legend(FILE *stream, const struct picture *picture, bool in_colour)
{
    for (unsigned key = 0; key < KEY_COUNT; key++) {
        if (!picture->units[key])
            continue;
        print_symbol(stream, key, in_colour);
        fputs("  ", stream);
        text_print(stream, picture_key_name(picture, key));
        fputs(" (", stream);
        picture_print_amount(stream, picture, key);
        fputs(")\n", stream);
    }
}

void picture_draw_text(FILE *stream, const struct account *account, bool in_colour)
{
    struct picture picture;

    picture_take(&picture, account, COLUMNS * MOST_ROWS);
    picture_print_scale(stream, &picture);
    fputc('\n', stream);
    print_cells(stream, &picture, in_colour);
    print_legend(stream, &picture, in_colour);
    picture_free(&picture);
}
