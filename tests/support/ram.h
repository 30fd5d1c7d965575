/* A card and an NVRAM in memory. They lose nothing, so they stand for a kill, not a power cut. */
#ifndef FATFTL_TESTS_SUPPORT_RAM_H
#define FATFTL_TESTS_SUPPORT_RAM_H

#include <pthread.h>

#include "base/extents.h"
#include "card/card.h"
#include "nvram/nvram.h"
#include "tests/support/sparse.h"

/* Aborts on a read that is not whole sectors and on a write that is not whole, aligned pages. */
struct ram_card {
    struct card card;
    pthread_mutex_t lock; /* guards the rest */
    struct sparse bytes;
    uint64_t written_bytes;
    uint64_t flushes;
    uint64_t failing_offset;   /* if not 0, writes from here on give ENOSPC */
    struct extents unreadable; /* sectors; a request that touches one gives EIO */
    struct extents unwritable;
    uint64_t discarded_bytes; /* which then read as zeros */
};

struct ram_nvram {
    struct nvram nvram;
    unsigned set_aside_count;
    _Atomic uint64_t persisted_bytes;
    bool is_failing; /* to persist */
};

/* Both start as zeros, and are released by the `close` of their operations. */
void ram_card_init(struct ram_card *card, uint64_t size_bytes, uint32_t page_bytes,
                   uint32_t unit_bytes);
void ram_nvram_init(struct ram_nvram *nvram, size_t size_bytes);

#endif
