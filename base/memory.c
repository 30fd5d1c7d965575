#include "base/memory.h"

#include <malloc.h>
#include <stdio.h>
#include <string.h>

static void *must_have(void *memory)
{
    if (!memory) {
        (void)fputs("fatftl: out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *memory_zeroed(size_t count, size_t item_bytes)
{
    return must_have(calloc(count ? count : 1, item_bytes));
}

void *memory_resize(void *old, size_t count, size_t item_bytes)
{
    return must_have(reallocarray(old, count ? count : 1, item_bytes));
}

char *memory_string(const char *text)
{
    return must_have(strdup(text));
}

void *memory_reserve(void *items, size_t *capacity, size_t count, size_t item_bytes)
{
    if (items && count <= *capacity)
        return items;
    *capacity = count > *capacity * 2 ? count : *capacity * 2;
    return memory_resize(items, *capacity, item_bytes);
}

void memory_give_back(void)
{
    malloc_trim(0);
}
