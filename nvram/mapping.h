/* A file in memory, and the barrier for it: libpmem's, or mmap and msync in a build without it. */
#ifndef FATFTL_NVRAM_MAPPING_H
#define FATFTL_NVRAM_MAPPING_H

#include <stddef.h>

#include "base/file.h"

struct mapping {
    uint8_t *bytes; /* null if the file is empty */
    size_t size_bytes;
    bool by_libpmem;
    bool is_pmem; /* flushing the processor's cache is enough, and cannot fail */
};

/* Maps all `size_bytes` of the file. */
int mapping_open(struct mapping *mapping, const struct file *file, size_t size_bytes,
                 bool read_only);

/* Any alignment. Returns 0 or a negative errno, with no report. */
int mapping_persist(const struct mapping *mapping, size_t offset, size_t length_bytes);

void mapping_close(struct mapping *mapping);

#endif
