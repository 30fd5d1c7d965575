#include "cli/picture.h"

#include <inttypes.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/size.h"

static unsigned key_of(const struct ftl_unit *unit)
{
    if (unit->is_retired)
        return KEY_RETIRED;
    if (unit->kind == FTL_UNIT_FILES)
        return unit->class_index;
    if (unit->kind == FTL_UNIT_FREE)
        return KEY_FREE;
    return unit->kind == FTL_UNIT_SYSTEM ? KEY_SYSTEM : KEY_OTHER;
}

static struct cell summarise(const struct ftl_unit *units, size_t count, uint32_t unit_bytes)
{
    uint64_t weights[KEY_COUNT] = {0};
    uint64_t used_bytes = 0;
    unsigned heaviest = KEY_FREE;

    for (size_t i = 0; i < count; i++) {
        unsigned key = key_of(&units[i]);
        if (key == KEY_RETIRED)
            return (struct cell){KEY_RETIRED, 1};
        if (key == KEY_FREE)
            continue;
        used_bytes += units[i].used_bytes;
        weights[key] += units[i].used_bytes;
        if (weights[key] >= weights[heaviest])
            heaviest = key;
    }
    return (struct cell){heaviest, (double)used_bytes / ((double)count * unit_bytes)};
}

void picture_take(struct picture *picture, const struct account *account, size_t most_cells)
{
    const struct ftl_unit *units = account->units;
    size_t count = account->unit_count;
    size_t step = 1;

    while (divide_up(count, step) > most_cells)
        step *= 2;
    *picture = (struct picture){.cell_count = (size_t)divide_up(count, step), .unit_count = count};
    picture->status = account->status;
    picture->cell_bytes = (uint64_t)step * picture->status.unit_bytes;
    picture->cells = memory_zeroed(picture->cell_count, sizeof *picture->cells);
    for (size_t i = 0; i < count; i += step)
        picture->cells[i / step] =
            summarise(units + i, (size_t)min64(step, count - i), picture->status.unit_bytes);
    for (size_t i = 0; i < count; i++)
        picture->units[key_of(&units[i])]++;
}

void picture_free(struct picture *picture)
{
    free(picture->cells);
}

const char *picture_key_name(const struct picture *picture, unsigned key)
{
    if (key < KEY_OTHER)
        return picture->status.classes[key].directory;
    if (key == KEY_OTHER)
        return "data in no file";
    if (key == KEY_RETIRED)
        return "retired";
    return key == KEY_SYSTEM ? "FAT, directories, journal" : "free";
}

/* The first six stay apart for colour-blind readers: they are Okabe and Ito's. */
unsigned picture_key_colour(unsigned key)
{
    static const unsigned classes[] = {
        0x0072B2, 0xE69F00, 0x009E73, 0xCC79A7, 0x56B4E9, 0xD55E00, 0x7A3FBF, 0xB8B800,
        0x8C4A2F, 0x00C2C2, 0xC2185B, 0x6FCF4F, 0x1F3A8A, 0xFFA98F, 0x1B5E20, 0xB9A5F5,
    };

    if (key < KEY_OTHER)
        return classes[key % (sizeof classes / sizeof *classes)];
    if (key == KEY_OTHER)
        return 0x9A9A9A;
    if (key == KEY_RETIRED)
        return 0xFF0000;
    return key == KEY_SYSTEM ? 0x404040 : 0xE8E8E8;
}

void picture_print_amount(FILE *stream, const struct picture *picture, unsigned key)
{
    fprintf(stream, "%.1f%% of the units",
            100.0 * (double)picture->units[key] / (double)picture->unit_count);
    if (key < KEY_OTHER)
        fprintf(stream, "; files: %" PRIu64 ", fragments: %" PRIu64,
                picture->status.classes[key].files, picture->status.classes[key].fragments);
    if (key == KEY_RETIRED)
        fprintf(stream, "; lost sectors: %" PRIu64 ", damaged files: %" PRIu64,
                picture->status.health.lost_sectors, picture->status.health.damaged_files);
}

void picture_print_scale(FILE *stream, const struct picture *picture)
{
    fprintf(stream, "%s in %" PRIu64 " erase units of %s; a cell is %s",
            size_format(picture->status.card_bytes).text, picture->unit_count,
            size_format(picture->status.unit_bytes).text, size_format(picture->cell_bytes).text);
}
