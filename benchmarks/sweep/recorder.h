/*
 * A recorder with several cameras, at their real pace on a simulated clock, in one of the habits
 * that firmware has. A clip is a minute long, and its bit rate wanders. Each camera fsyncs every
 * three seconds, at a moment of its own. The oldest clips make way for new ones, except that one in
 * RECORDER_LOCK_EVERY is locked, and stays until locked clips take a tenth of the volume.
 */
#ifndef FATFTL_BENCHMARKS_SWEEP_RECORDER_H
#define FATFTL_BENCHMARKS_SWEEP_RECORDER_H

#include "benchmarks/sweep/filesystem.h"
#include "benchmarks/wear/stack.h"

#define RECORDER_MAX_CAMERAS 16

/* A prime, so that the cameras take turns. */
#define RECORDER_LOCK_EVERY 47

/* Under FatFs a recorder writes whole pages, which is the plain card's best case. */
struct habit {
    const char *name;
    bool is_fatfs;
    bool renames;       /* a clip has a temporary name until it is closed */
    bool patches;       /* its header is written again when it is closed */
    bool preallocates;  /* it has its greatest size from the start */
    bool reuses;        /* the oldest is renamed and overwritten; otherwise that size is cut back */
    bool writes_bursts; /* once a minute, clip after clip at full speed, with one fsync each */
    bool logs;          /* a file lasts ten minutes, and has an fsync four times a second */
};

/* Null if there is none of that name. */
const struct habit *recorder_habit(const char *name);

struct recorder_options {
    const struct filesystem *filesystem;
    const struct habit *habit;
    uint64_t cameras;
    uint64_t minute_bytes; /* from each */
    uint64_t cluster_bytes;
    uint64_t laps; /* of the volume */
};

/* A volume on which the oldest clips have some age: 20 minutes of all cameras, or 1 GiB if more. */
uint64_t recorder_volume_bytes(const struct recorder_options *options);

/* Formats the stack's disk, records, and unmounts. */
struct meter_load recorder_run(struct stack *stack, const struct recorder_options *options);

#endif
