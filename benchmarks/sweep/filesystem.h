/*
 * What a recorder asks of a simulated driver, so that one workload runs on any filesystem. No call
 * may fail: each exits if it does. Paths are from the root, such as "/clips/1.mp4".
 */
#ifndef FATFTL_BENCHMARKS_SWEEP_FILESYSTEM_H
#define FATFTL_BENCHMARKS_SWEEP_FILESYSTEM_H

#include <stdbool.h>

#include "tests/support/disk.h"

struct filesystem_options {
    uint32_t cluster_bytes;
    uint32_t align_bytes; /* of the data area */
    bool is_fatfs;        /* which allocates first-fit; else Linux, next-fit */
};

/* `mounted` and `file` are the driver's own. */
struct filesystem {
    const char *name;
    void *(*format_and_mount)(const struct disk *disk, struct filesystem_options options);
    void (*unmount)(void *mounted);
    uint64_t (*free_bytes)(void *mounted);
    void (*make_directory)(void *mounted, const char *path);
    void *(*create)(void *mounted, const char *path);
    void (*rename)(void *mounted, void *file, const char *path);
    void (*remove)(void *mounted, void *file);
    /* Wholly inside the file, or from its end. */
    void (*write)(void *mounted, void *file, const void *bytes, size_t length_bytes,
                  uint32_t offset);
    /* Takes the clusters for a size, as Linux does when data enters its cache. */
    void (*reserve)(void *mounted, void *file, uint32_t size_bytes);
    /* Cuts the file, or lengthens it without writing, as FatFs's f_expand does. */
    void (*resize)(void *mounted, void *file, uint32_t size_bytes);
    void (*fsync)(void *mounted, void *file);
    /* What Linux writes back by itself every 30 s. */
    void (*sync)(void *mounted);
};

extern const struct filesystem filesystem_fat32;
extern const struct filesystem filesystem_exfat;

#endif
