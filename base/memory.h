/*
 * Allocation that cannot fail, and growable arrays.
 *
 * Running out of memory ends the process. That is a kill like any other, which loses nothing, and
 * it spares every update a half-done state. Sizes read from media are bounded before they get here.
 */
#ifndef FATFTL_BASE_MEMORY_H
#define FATFTL_BASE_MEMORY_H

#include <stddef.h>
#include <stdlib.h>

void *memory_zeroed(size_t count, size_t item_bytes) __attribute__((returns_nonnull));
void *memory_resize(void *old, size_t count, size_t item_bytes) __attribute__((returns_nonnull));
char *memory_string(const char *text) __attribute__((returns_nonnull));

/* Returns what has been freed to the system. Otherwise only the thread that had it can reuse it. */
void memory_give_back(void);

/* Returns `items`, moved if need be, with room for `count` of them. */
void *memory_reserve(void *items, size_t *capacity, size_t count, size_t item_bytes)
    __attribute__((returns_nonnull));

/* The members of a growable array. All zeros is an empty one. */
#define ARRAY_OF(type)                                                                             \
    __typeof__(type) *items;                                                                       \
    size_t count;                                                                                  \
    size_t capacity

#define ARRAY_PUSH(array, ...)                                                                     \
    do {                                                                                           \
        (array)->items = memory_reserve((array)->items, &(array)->capacity, (array)->count + 1,    \
                                        sizeof(__typeof__(*(array)->items)));                      \
        (array)->items[(array)->count] = (__VA_ARGS__);                                            \
        (array)->count++;                                                                          \
    } while (0)

#define ARRAY_EACH(item, array)                                                                    \
    for (__typeof__(*(array)->items) *item = (array)->items;                                       \
         (item) && (item) < (array)->items + (array)->count; (item)++)

#define ARRAY_FREE(array)                                                                          \
    do {                                                                                           \
        free((array)->items);                                                                      \
        (array)->items = NULL;                                                                     \
        (array)->count = (array)->capacity = 0;                                                    \
    } while (0)

#endif
