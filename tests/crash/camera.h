/* A camera that records one clip after another, with the habits that real ones have. */
#ifndef FATFTL_TESTS_CRASH_CAMERA_H
#define FATFTL_TESTS_CRASH_CAMERA_H

#include "tests/crash/deeds.h"

#define MAX_WRITE_BYTES (12 * KIB)

enum clip_space {
    CLIP_APPENDED,
    CLIP_PREALLOCATED, /* gives a clip more than its size at once, and truncates it on close */
    CLIP_POOLED, /* likewise without truncating; once the volume is full, rewrites the oldest */
};

struct camera_habits {
    enum clip_space allocation;
    uint32_t clip_bytes;
    unsigned percent_fsynced; /* of its writes */
    bool renames;             /* records as CAMn.TMP, and gives the clip its name on close */
    bool patches_header;      /* on close */
};

struct camera {
    unsigned index;
    unsigned clip;   /* its number; 0 between two clips */
    size_t position; /* in the clip */
    size_t end;      /* it closes the clip once it gets here */
};

/* What a camera has to work with, for one step. */
struct shot {
    struct mount *mount;
    struct prng *prng;
    const struct camera_habits *habits;
    const struct client_node *directory; /* for a new clip */
    struct client_node *reusable;        /* null, or a clip that a pool is to record over */
};

/* The most space that one step can take. */
size_t camera_needs_bytes(const struct camera_habits *habits);

/* Writes a piece of a clip, beginning or closing it as need be. */
void camera_record(struct camera *camera, const struct shot *shot);

/* A long name of two to four slots, so that some straddle a sector; or a short one. */
void draw_file_path(struct prng *prng, char path[PATH_BYTES], const struct client_node *directory,
                    unsigned number);

/* Whole words, so seldom whole sectors. */
size_t draw_write_bytes(struct prng *prng);

#endif
