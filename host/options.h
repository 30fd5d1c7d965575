/* The words of -o, sorted by whom they are for. */
#ifndef FATFTL_HOST_OPTIONS_H
#define FATFTL_HOST_OPTIONS_H

#include <stdbool.h>

#include "base/memory.h"
#include "base/report.h"

struct words {
    ARRAY_OF(char *);
};

/* Start from all zeros. */
struct options {
    struct words parameters; /* the plugin's, each KEY=VALUE; never recover= or read-only= */
    struct words others;     /* the filesystem's or the gadget's; never ro or rw */
    bool read_only;
    bool recover_exact;
};

/* Adds a list with commas between its words. A value that holds a comma goes in double quotes. */
int options_add(struct options *options, const char *list, const struct report *report);

void options_free(struct options *options);

/* The value in the last word that is KEY=VALUE; "" if the word is just KEY; else null. */
const char *words_find(const struct words *words, const char *key);

void words_free(struct words *words);

#endif
