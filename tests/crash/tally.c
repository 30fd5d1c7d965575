#include "tests/crash/tally.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tests/crash/verdict.h"

static int compare_rows(const void *left, const void *right)
{
    const struct tally_row *a = left;
    const struct tally_row *b = right;

    return strcmp(a->group, b->group) ?: strcmp(a->name, b->name);
}

void tally_count(struct tally *tally, const char *group, const char *name)
{
    struct tally_row wanted = {group, name, 0};
    size_t i = 0;

    while (i < tally->row_count && compare_rows(&tally->rows[i], &wanted) != 0)
        i++;
    if (i == TALLY_MAX_ROWS)
        fail("the tally is full; raise TALLY_MAX_ROWS");
    if (i == tally->row_count)
        tally->rows[tally->row_count++] = wanted;
    tally->rows[i].count++;
}

void tally_print(struct tally *tally)
{
    qsort(tally->rows, tally->row_count, sizeof *tally->rows, compare_rows);
    for (const struct tally_row *row = tally->rows; row < tally->rows + tally->row_count; row++)
        printf("%9" PRIu64 "\t%s\t%s\n", row->count, row->group, row->name);
}
