/* An NVRAM whose stores end with the process: a blank one, or a copy of a file's. */
#ifndef FATFTL_NVRAM_TRANSIENT_H
#define FATFTL_NVRAM_TRANSIENT_H

#include "base/file.h"
#include "nvram/nvram.h"

/* `original` is null, or open for reading; it is taken over, also on failure. */
int transient_open(struct nvram **nvram, const char *name, struct file *original,
                   const struct nvram_options *options);

#endif
