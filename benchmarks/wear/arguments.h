/* The command lines of the wear programs, where every option is a number or a size. */
#ifndef FATFTL_BENCHMARKS_WEAR_ARGUMENTS_H
#define FATFTL_BENCHMARKS_WEAR_ARGUMENTS_H

#include <stdbool.h>
#include <stdint.h>

#include "base/report.h"

struct argument {
    const char *name;
    uint64_t *value; /* holds the default */
    uint64_t least;
    uint64_t most;
    const char *meaning;
};

/*
 * Reads options "--NAME VALUE" by a table that ends with a null name, and returns the one operand.
 * On a mistake or --help it explains, and exits.
 */
const char *arguments_parse(const struct argument *table, const char *operand, int argc,
                            char **argv);

/* Exits unless a card can have this geometry. */
void arguments_check_geometry(uint64_t page_bytes, uint64_t unit_bytes);

/* Prints the engine's errors on standard error. */
extern const struct report arguments_report;

#endif
