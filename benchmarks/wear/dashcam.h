/*
 * The car DVR of Kim and Shin's Table I, on the simulated FAT32 client. Each of five folders has a
 * share of the volume and loses its oldest clips to stay within it. Footage is buffered, and
 * written and fsynced every three seconds, twenty times in a full clip.
 */
#ifndef FATFTL_BENCHMARKS_WEAR_DASHCAM_H
#define FATFTL_BENCHMARKS_WEAR_DASHCAM_H

#include "benchmarks/wear/stack.h"

#define DASHCAM_MAX_CAMERAS 16

/* Numbers all, so that a command line can fill them in; dvr.c says what each means. */
struct dashcam_options {
    uint64_t cameras;
    uint64_t clip_bytes;
    uint64_t cluster_bytes;
    uint64_t fill_percent;
    uint64_t jitter_percent;
    uint64_t cut_percent;
    uint64_t lock_percent;
    uint64_t folder_clips;
    uint64_t moves_locked;
    uint64_t overflows;
    uint64_t mixes;
    uint64_t fsyncs;
    uint64_t first_fit;
};

/* One camera, as in the paper. */
extern const struct dashcam_options dashcam_defaults;

struct dashcam;

/* Sets Table I's folders, shares and file sizes as the engine's regions. */
void dashcam_regions(struct ftl_options *options, uint64_t clip_bytes);

/* How many clips are recorded in the first `days`, by all cameras together. */
uint64_t dashcam_clips_in(uint64_t days);

/* Formats the stack's disk and mounts it. */
struct dashcam *dashcam_start(struct stack *stack, const struct dashcam_options *options);

/* One drive: records until `clips` have been made in all, then stands idle for a minute. */
struct meter_load dashcam_drive(struct dashcam *dashcam, uint64_t clips);

/* Unmounts and frees it. */
void dashcam_stop(struct dashcam *dashcam);

#endif
