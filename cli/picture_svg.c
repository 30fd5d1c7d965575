/* The picture as an SVG: a title, rows of cells with their offsets, and the legend. */
#include "base/bytes.h"
#include "base/size.h"
#include "cli/picture.h"
#include "cli/text.h"

#define MOST_CELLS 8192
#define FEWEST_COLUMNS 32
#define LEVELS 6 /* of fullness that a cell can show */

/* In pixels. */
#define MARGIN 16
#define GRID_LEFT 88
#define GRID_TOP 64
#define GRID_WIDTH 768
#define LINE_HEIGHT 22
#define SWATCH 14

struct grid {
    size_t columns;
    size_t side; /* of a cell */
    size_t height;
};

/* At least as wide as it is high. */
static struct grid plan_grid(size_t cells)
{
    size_t columns = FEWEST_COLUMNS;

    while (cells > columns * columns * 3 / 4)
        columns *= 2;
    size_t side = GRID_WIDTH / columns;
    return (struct grid){columns, side, (size_t)divide_up(cells, columns) * side};
}

static void draw_box(FILE *stream, size_t x, size_t y, size_t width, size_t height, unsigned key)
{
    fprintf(stream, "<rect x='%zu' y='%zu' width='%zu' height='%zu' fill='#%06X'/>\n", x, y, width,
            height, picture_key_colour(key));
}

/* From 1, for a cell with little in it, to LEVELS. */
static unsigned level_of(const struct cell *cell)
{
    return cell->key == KEY_FREE ? LEVELS : max32(1, (unsigned)(cell->filled * LEVELS + 0.5));
}

/* Neighbours in a row that look alike are one box, which keeps the file small. */
static void draw_cells(FILE *stream, const struct picture *picture, struct grid grid)
{
    for (size_t start = 0, end; start < picture->cell_count; start = end) {
        const struct cell *cell = &picture->cells[start];
        for (end = start + 1; end < picture->cell_count && end % grid.columns; end++)
            if (picture->cells[end].key != cell->key ||
                level_of(&picture->cells[end]) != level_of(cell))
                break;
        size_t x = GRID_LEFT + start % grid.columns * grid.side;
        size_t y = GRID_TOP + start / grid.columns * grid.side;
        size_t width = (end - start) * grid.side;
        size_t empty = grid.side - grid.side * level_of(cell) / LEVELS;
        if (empty)
            draw_box(stream, x, y, width, empty, KEY_FREE);
        draw_box(stream, x, y + empty, width, grid.side - empty, cell->key);
    }
}

static void draw_rules(FILE *stream, struct grid grid)
{
    fputs("<path stroke='white' stroke-opacity='0.35' d='", stream);
    for (size_t x = grid.side; x < GRID_WIDTH; x += grid.side)
        fprintf(stream, "M%zu.5 %dv%zu", GRID_LEFT + x, GRID_TOP, grid.height);
    for (size_t y = grid.side; y < grid.height; y += grid.side)
        fprintf(stream, "M%d %zu.5h%d", GRID_LEFT, GRID_TOP + y, GRID_WIDTH);
    fputs("'/>\n", stream);
}

static void draw_offsets(FILE *stream, const struct picture *picture, struct grid grid)
{
    for (size_t row = 0; row * grid.side < grid.height; row += grid.columns / 16)
        fprintf(stream, "<text x='%d' y='%zu' text-anchor='end' font-size='11'>%s</text>\n",
                GRID_LEFT - 8, GRID_TOP + row * grid.side + 10,
                size_format(row * grid.columns * picture->cell_bytes).text);
}

static void draw_legend(FILE *stream, const struct picture *picture, size_t y)
{
    for (unsigned key = 0; key < KEY_COUNT; key++) {
        if (!picture->units[key])
            continue;
        draw_box(stream, GRID_LEFT, y, SWATCH, SWATCH, key);
        fprintf(stream, "<text x='%d' y='%zu'><tspan font-weight='bold'>", GRID_LEFT + LINE_HEIGHT,
                y + SWATCH - 2);
        text_print_xml(stream, picture_key_name(picture, key));
        fputs("</tspan><tspan dx='12'>", stream);
        picture_print_amount(stream, picture, key);
        fputs("</tspan></text>\n", stream);
        y += LINE_HEIGHT;
    }
}

static void draw_heading(FILE *stream, const struct picture *picture, const char *title)
{
    fprintf(stream, "<text x='%d' y='28' font-size='17' font-weight='bold'>", GRID_LEFT);
    text_print_xml(stream, title);
    fprintf(stream, "</text>\n<text x='%d' y='50'>", GRID_LEFT);
    picture_print_scale(stream, picture);
    fputs(", filled as far as it is used</text>\n", stream);
}

void picture_draw_svg(FILE *stream, const struct account *account)
{
    struct picture picture;

    picture_take(&picture, account, MOST_CELLS);
    struct grid grid = plan_grid(picture.cell_count);
    size_t legend_top = GRID_TOP + grid.height + MARGIN;
    size_t height = legend_top + MARGIN / 2;
    for (unsigned key = 0; key < KEY_COUNT; key++)
        height += picture.units[key] ? LINE_HEIGHT : 0;

    fprintf(stream,
            "<?xml version='1.0' encoding='UTF-8'?>\n"
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%zu' viewBox='0 0 %d %zu'"
            " font-family='sans-serif' font-size='13' fill='#222222'>\n"
            "<rect width='100%%' height='100%%' fill='white'/>\n",
            GRID_LEFT + GRID_WIDTH + MARGIN, height, GRID_LEFT + GRID_WIDTH + MARGIN, height);
    draw_heading(stream, &picture, account->card_name);
    draw_cells(stream, &picture, grid);
    draw_rules(stream, grid);
    draw_offsets(stream, &picture, grid);
    draw_legend(stream, &picture, legend_top);
    fputs("</svg>\n", stream);
    picture_free(&picture);
}
