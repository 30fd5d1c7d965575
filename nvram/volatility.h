/* Whether a file lies only in memory, and so is lost in a power cut. */
#ifndef FATFTL_NVRAM_VOLATILITY_H
#define FATFTL_NVRAM_VOLATILITY_H

#include "base/file.h"

enum volatility {
    VOLATILITY_NONE,
    VOLATILITY_LIKELY, /* on an overlay that behaves like tmpfs: warn, but go on syncing it */
    VOLATILITY_CERTAIN,
};

/* The file must not be mapped yet. */
enum volatility volatility_of(const struct file *file);

#endif
