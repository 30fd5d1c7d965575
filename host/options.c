#include "host/options.h"

#include <errno.h>
#include <libmount.h>
#include <string.h>

/* With a value, these are the plugin's. A bare `flush` is vfat's. */
static const char *const plugin_keys[] = {
    "size",       "nvram",      "nvram-size", "region", "page-size",
    "erase-size", "open-units", "reclaim",    "stats",  "flush",
};

static const char *value_of(const char *word, const char *key)
{
    size_t length = strlen(key);

    if (strncmp(word, key, length) != 0)
        return NULL;
    if (word[length] == '=')
        return word + length + 1;
    return word[length] ? NULL : "";
}

const char *words_find(const struct words *words, const char *key)
{
    const char *found = NULL;

    ARRAY_EACH (word, words)
        if (value_of(*word, key))
            found = value_of(*word, key);
    return found;
}

static bool is_parameter(const char *word)
{
    for (size_t i = 0; i < sizeof plugin_keys / sizeof *plugin_keys; i++)
        if (value_of(word, plugin_keys[i]))
            return strchr(word, '=');
    return false;
}

static char *without_quotes(const char *word)
{
    char *plain = memory_zeroed(strlen(word) + 1, 1);

    for (char *end = plain; *word; word++)
        if (*word != '"')
            *end++ = *word;
    return plain;
}

static int add_word(struct options *options, const char *word, const struct report *report)
{
    if (strcmp(word, "ro") == 0 || strcmp(word, "read-only=true") == 0)
        options->read_only = true;
    else if (strcmp(word, "rw") == 0)
        return 0; /* mount(8) says so of every line without `ro`, even beside read-only=true */
    else if (strcmp(word, "read-only=false") == 0)
        options->read_only = false;
    else if (strcmp(word, "recover=exact") == 0 || strcmp(word, "recover=repair") == 0)
        options->recover_exact = strcmp(word, "recover=exact") == 0;
    else if (value_of(word, "read-only"))
        return report_error(report, -EINVAL, "-o %s: give true or false", word);
    else if (value_of(word, "recover"))
        return report_error(report, -EINVAL, "-o %s: give repair or exact", word);
    else if (is_parameter(word))
        ARRAY_PUSH(&options->parameters, without_quotes(word));
    else
        ARRAY_PUSH(&options->others, memory_string(word));
    return 0;
}

int options_add(struct options *options, const char *list, const struct report *report)
{
    char *copy = memory_string(list);
    char *rest = copy;
    char *name;
    char *value;
    size_t name_bytes;
    size_t value_bytes;
    int error = 0;

    while (!error && mnt_optstr_next_option(&rest, &name, &name_bytes, &value, &value_bytes) == 0) {
        *(value ? value + value_bytes : name + name_bytes) = '\0';
        error = add_word(options, name, report);
    }
    if (!error && rest[strspn(rest, ",")])
        error = report_error(report, -EINVAL, "-o %s: a quotation mark is not closed", list);
    free(copy);
    return error;
}

void words_free(struct words *words)
{
    ARRAY_EACH (word, words)
        free(*word);
    ARRAY_FREE(words);
}

void options_free(struct options *options)
{
    words_free(&options->parameters);
    words_free(&options->others);
}
