#include "tests/guest/clip.h"

#include <err.h>
#include <fts.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* The first word is this in its top half and the number in its bottom half. */
#define SIGNATURE UINT64_C(0x70696c63)

void clip_fill(uint64_t number, uint64_t offset, uint64_t *words, size_t length_bytes)
{
    uint64_t first = (number << 36) + offset / 8;

    for (size_t i = 0; i < (length_bytes + 7) / 8; i++)
        words[i] = clip_hash(first + i);
    if (offset == 0)
        words[0] = SIGNATURE << 32 | number;
}

uint64_t clip_origin(uint64_t word, uint64_t *offset)
{
    /* The inverses of clip_hash's factors. */
    word *= 0xcfee444d8b59a89b;
    word = (word ^ word >> 32) * 0xf1de83e19937733d;
    *offset = word % (UINT64_C(1) << 36) * 8;
    return word >> 36;
}

uint64_t clip_number_in_content(const char *path)
{
    uint64_t word = 0;
    FILE *file = fopen(path, "rb");

    if (!file)
        err(1, "%s", path);
    size_t words = fread(&word, sizeof word, 1, file);
    fclose(file);
    return words == 1 && word >> 32 == SIGNATURE ? (uint32_t)word : CLIP_NONE;
}

static uint64_t identify(const char *path, const char *name)
{
    uint64_t number = strtoull(name, NULL, 10);
    char expected[64];

    snprintf(expected, sizeof expected, CLIP_NAME_FORMAT, number);
    return strcmp(name, expected) == 0 ? number : clip_number_in_content(path);
}

static int by_number(const void *left, const void *right)
{
    const struct clip_file *a = left, *b = right;

    return (a->number > b->number) - (a->number < b->number);
}

void clip_list(struct clip_files *files)
{
    FTS *walk = fts_open((char *[]){".", NULL}, FTS_PHYSICAL | FTS_NOCHDIR, NULL);

    if (!walk)
        err(1, "cannot list the clips");
    for (FTSENT *entry; (entry = fts_read(walk));) {
        if (entry->fts_errno)
            errx(1, "%s: %s", entry->fts_path, strerror(entry->fts_errno));
        if (entry->fts_info != FTS_F)
            continue;
        ARRAY_PUSH(files, (struct clip_file){identify(entry->fts_path, entry->fts_name),
                                             (uint64_t)entry->fts_statp->st_size,
                                             memory_string(entry->fts_path + strlen("./"))});
    }
    fts_close(walk);
    if (files->count)
        qsort(files->items, files->count, sizeof *files->items, by_number);
}

void clip_list_free(struct clip_files *files)
{
    ARRAY_EACH (file, files)
        free(file->path);
    ARRAY_FREE(files);
}
