/* An NVRAM that is a mapped file or DAX device. */
#ifndef FATFTL_NVRAM_MAPPED_H
#define FATFTL_NVRAM_MAPPED_H

#include "base/file.h"
#include "nvram/nvram.h"

/* Takes over `file`, which is open, also on failure. A private file is the one in shared memory. */
int mapped_open(struct nvram **nvram, struct file *file, const struct nvram_options *options);

#endif
