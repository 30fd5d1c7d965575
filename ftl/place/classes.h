/* Classes: kinds of file with a common lifetime, told by their directory. */
#ifndef FATFTL_FTL_PLACE_CLASSES_H
#define FATFTL_FTL_PLACE_CLASSES_H

#include <locale.h>

#include "fs/fs.h"

#define FTL_MAX_CLASSES 32
#define FTL_NAME_BYTES 256

/* A class that the user has configured. */
struct ftl_region {
    const char *directory; /* UTF-8; case, and slashes at either end, do not matter */
    unsigned percent;
    uint64_t file_bytes; /* 0 to learn it */
};

#define CLASS_SIZES 4

struct class
{
    char directory[FTL_NAME_BYTES]; /* as first given or seen */
    char key[FTL_NAME_BYTES];       /* in one case */
    unsigned percent;
    uint64_t configured_bytes;
    uint64_t sizes[CLASS_SIZES]; /* of the files closed last */
    uint32_t closed;
};

struct classes {
    struct class items[FTL_MAX_CLASSES];
    uint32_t count;
    uint32_t configured;
    locale_t unicode; /* null if the system has none: then only ASCII has case */
};

void classes_init(struct classes *classes, const struct ftl_region *regions, size_t count);
void classes_free(struct classes *classes);

/* The class of the files in a directory, learnt if new. Past the limit, the last one takes all. */
uint32_t classes_of(struct classes *classes, const struct fs_tree *tree,
                    const struct fs_node *directory);

void class_learn(struct class *class, uint64_t file_bytes);

/* 0 if not known. */
uint64_t class_usual_bytes(const struct class *class);

/* The usual size; for the first file of a class, the largest that any class has. */
uint64_t classes_expected_bytes(const struct classes *classes, uint32_t index);

#endif
