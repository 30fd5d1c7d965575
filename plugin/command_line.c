#include "plugin/command_line.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* nbdkit's short options that take a value: the rest of the word, or else the next word. */
#define LETTERS_WITH_VALUES "DegipPtuU"

/* getopt takes any beginning of a long option that no other has. */
static bool is_long_form(const char *word)
{
    size_t length = strlen(word);

    return length >= strlen("--re") &&
           (strncmp(word, "--readonly", length) == 0 || strncmp(word, "--read-only", length) == 0);
}

bool command_line_is_read_only(void)
{
    FILE *words = fopen("/proc/self/cmdline", "re");
    char *word = NULL;
    size_t room = 0;
    bool is_value = true; /* the first word is the program */
    bool is_found = false;

    while (words && !is_found && getdelim(&word, &room, '\0', words) > 0 &&
           (is_value || strcmp(word, "--") != 0)) {
        if (is_value || word[0] != '-' || word[1] == '-') {
            is_found = !is_value && is_long_form(word);
            is_value = false;
            continue;
        }
        size_t flags = strcspn(word, LETTERS_WITH_VALUES);
        is_found = memchr(word, 'r', flags);
        is_value = word[flags] && !word[flags + 1];
    }
    free(word);
    if (words)
        (void)fclose(words);
    return is_found;
}
