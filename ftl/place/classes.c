#include "ftl/place/classes.h"

#include <stdio.h>
#include <wchar.h>
#include <wctype.h>

/* Whether a path component is a number or a date, such as 14, 2026-12-20 or 20261220T14. */
static bool is_serial(const char *name, size_t length)
{
    size_t digits = 0;
    size_t others = 0;

    for (size_t i = 0; i < length; i++) {
        bool is_digit = name[i] >= '0' && name[i] <= '9';
        digits += is_digit;
        others += !is_digit && !strchr("-_. ", name[i]);
    }
    return digits > 0 && others <= digits / 6;
}

/* Copies a path with one slash before each component, as far as whole components fit. */
static void tidy(char *out, const char *path, bool drop_serials)
{
    size_t used = 0;

    for (size_t length; *(path += strspn(path, "/\\")); path += length) {
        length = strcspn(path, "/\\");
        if ((drop_serials && is_serial(path, length)) || used + length + 2 > FTL_NAME_BYTES)
            continue;
        out[used++] = '/';
        memmove(out + used, path, length);
        used += length;
    }
    if (used == 0)
        out[used++] = '/';
    out[used] = '\0';
}

static void fold(const struct classes *classes, char *out, const char *path)
{
    wchar_t wide[FTL_NAME_BYTES] = {0};
    locale_t old = uselocale(classes->unicode);
    size_t length = mbstowcs(wide, path, FTL_NAME_BYTES - 1);

    for (size_t i = 0; wide[i]; i++)
        wide[i] = (wchar_t)towupper((wint_t)wide[i]);
    memset(out, 0, FTL_NAME_BYTES);
    if (length == (size_t)-1 || wcstombs(out, wide, FTL_NAME_BYTES - 1) == (size_t)-1)
        (void)snprintf(out, FTL_NAME_BYTES, "%s", path);
    uselocale(old);
}

static struct class *add(struct classes *classes, const char *directory)
{
    struct class *class = &classes->items[classes->count++];

    tidy(class->directory, directory, false);
    fold(classes, class->key, class->directory);
    return class;
}

void classes_init(struct classes *classes, const struct ftl_region *regions, size_t count)
{
    classes->unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    for (size_t i = 0; i < count; i++) {
        struct class *class = add(classes, regions[i].directory);
        class->percent = regions[i].percent;
        class->configured_bytes = regions[i].file_bytes;
    }
    classes->configured = classes->count;
}

void classes_free(struct classes *classes)
{
    if (classes->unicode)
        freelocale(classes->unicode);
}

/* The configured class with the deepest directory that holds `key`, or the count. */
static uint32_t find_configured(const struct classes *classes, const char *key)
{
    uint32_t best = classes->count;
    size_t best_length = 0;

    for (uint32_t i = 0; i < classes->configured; i++) {
        size_t length = strlen(classes->items[i].key);
        if (length > best_length && strncmp(key, classes->items[i].key, length) == 0 &&
            (length == 1 || key[length] == '/' || key[length] == '\0')) {
            best = i;
            best_length = length;
        }
    }
    return best;
}

uint32_t classes_of(struct classes *classes, const struct fs_tree *tree,
                    const struct fs_node *directory)
{
    char path[4 * FTL_NAME_BYTES];
    char name[FTL_NAME_BYTES];
    char key[FTL_NAME_BYTES];

    fs_tree_path(tree, directory, path, sizeof path);
    tidy(name, path, false);
    fold(classes, key, name);
    uint32_t index = find_configured(classes, key);
    if (index < classes->count)
        return index;
    tidy(name, path, true);
    fold(classes, key, name);
    for (index = 0; index < classes->count; index++)
        if (strcmp(classes->items[index].key, key) == 0)
            return index;
    if (classes->count < FTL_MAX_CLASSES)
        add(classes, name);
    return classes->count - 1;
}

void class_learn(struct class *class, uint64_t file_bytes)
{
    class->sizes[class->closed++ % CLASS_SIZES] = file_bytes;
}

uint64_t class_usual_bytes(const struct class *class)
{
    uint64_t largest = 0;

    for (size_t i = 0; i < CLASS_SIZES; i++)
        largest = max64(largest, class->sizes[i]);
    return class->configured_bytes ? class->configured_bytes : largest;
}

uint64_t classes_expected_bytes(const struct classes *classes, uint32_t index)
{
    uint64_t own = class_usual_bytes(&classes->items[index]);
    uint64_t largest = 0;

    for (uint32_t i = 0; !own && i < classes->count; i++)
        largest = max64(largest, class_usual_bytes(&classes->items[i]));
    return own ? own : largest;
}
