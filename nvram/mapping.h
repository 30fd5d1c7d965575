/* A file in memory, and the barrier for it: libpmem's, or mmap and msync in a build without it. */
#ifndef FATFTL_NVRAM_MAPPING_H
#define FATFTL_NVRAM_MAPPING_H

#include <stddef.h>

#include "base/file.h"
#include "nvram/dead_pages.h"
#include "nvram/nvram.h"

enum mapping_mode {
    MAPPING_READ,
    MAPPING_WRITE,
    MAPPING_COPY, /* stores stay in this process */
};

struct mapping {
    uint8_t *bytes; /* null if the file is empty */
    size_t size_bytes;
    bool by_libpmem;
    bool is_pmem;            /* flushing the processor's cache is enough, and cannot fail */
    struct dead_pages *dead; /* null if no file is behind `bytes` */
};

/* The size of a regular file or a DAX device. Anything else is refused. */
int mapping_measure(const struct file *file, uint64_t *size_bytes);

/* The size for a blank NVRAM in place of one of `found_bytes`, which may be too few to use. */
uint64_t mapping_blank_bytes(uint64_t found_bytes, const struct nvram_options *options);

/* Maps all `size_bytes` of the file. */
int mapping_open(struct mapping *mapping, const struct file *file, uint64_t size_bytes,
                 enum mapping_mode mode);

/* Zeros, with no file behind them. Returns 0 or -ENOMEM, with no report. */
int mapping_open_blank(struct mapping *mapping, uint64_t size_bytes);

/* Any alignment. Returns 0 or a negative errno, with no report. */
int mapping_persist(const struct mapping *mapping, size_t offset, size_t length_bytes);

void mapping_close(struct mapping *mapping);

#endif
