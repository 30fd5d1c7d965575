/* All that `fatftl info` and `fatftl map` show of a volume, apart from the volume itself. */
#ifndef FATFTL_FTL_ACCOUNT_H
#define FATFTL_FTL_ACCOUNT_H

#include "ftl/media.h"
#include "ftl/status.h"

#define ACCOUNT_TEXT_BYTES 1024

/* It travels between processes as it is: host/inquiry.c must know each pointer and count in it. */
struct account {
    struct ftl_status status;
    char card_name[ACCOUNT_TEXT_BYTES];
    char nvram_name[ACCOUNT_TEXT_BYTES];
    char opaque_reason[ACCOUNT_TEXT_BYTES]; /* what the status points to */
    bool is_served;
    size_t unit_count;
    struct ftl_unit units[];
};

/* One block to free(). Only `with_units` can it wait for the card. */
struct account *account_take(const struct media *media, bool with_units);

#endif
