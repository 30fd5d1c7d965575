/* Totals over the life of the volume. After a kill they resume from the last checkpoint. */
#ifndef FATFTL_FTL_STORE_COUNTERS_H
#define FATFTL_FTL_STORE_COUNTERS_H

#include <stdint.h>

struct ftl_counters {
    uint64_t client_bytes;       /* written by clients */
    uint64_t card_bytes;         /* written to the card, for any reason */
    uint64_t delta_input_bytes;  /* client bytes that were logged as deltas */
    uint64_t delta_output_bytes; /* what those took in the NVRAM */
    uint64_t cleaned_bytes;      /* moved by the cleaner */
    uint64_t checkpoints;
    uint64_t publishes;
};

#endif
