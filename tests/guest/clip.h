/* The recorder's files. A clip's number is in its name and decides every byte of it. */
#ifndef FATFTL_TESTS_GUEST_CLIP_H
#define FATFTL_TESTS_GUEST_CLIP_H

#include <inttypes.h>
#include <stddef.h>

#include "base/memory.h"

/* Too long for 8.3, so that it takes three directory entries, which can straddle two sectors. */
#define CLIP_NAME_FORMAT "%08" PRIu64 "_camera.mp4"
#define CLIP_NONE UINT64_MAX

struct clip_file {
    uint64_t number; /* CLIP_NONE if it is no clip */
    uint64_t bytes;
    char *path; /* from the top of the tree, with no leading slash */
};

struct clip_files {
    ARRAY_OF(struct clip_file);
};

/* Scrambles a word; a stand-in for a seeded random number. */
static inline uint64_t clip_hash(uint64_t word)
{
    word *= 0x9e3779b97f4a7c15;
    return (word ^ word >> 32) * 0xd6e8feb86659fd93;
}

/* Incompressible content, from `offset`, a multiple of 8. Rounds the length up to a whole word. */
void clip_fill(uint64_t number, uint64_t offset, uint64_t *words, size_t length_bytes);

/* Whose a word is, unless it is a clip's first, and where in that clip it belongs. */
uint64_t clip_origin(uint64_t word, uint64_t *offset);

/* By its first word; CLIP_NONE if that is no clip's. */
uint64_t clip_number_in_content(const char *path);

/*
 * Lists the files under the current directory, by number. A clip that has lost its long name in a
 * crash is known by its first word.
 */
void clip_list(struct clip_files *files);
void clip_list_free(struct clip_files *files);

#endif
