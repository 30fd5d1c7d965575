/*
 * What a frame of the journal holds: each owner's part, in the order of docs/format.md. A new field
 * is encoded by its owner, and gets a line in each of the two functions here.
 */
#ifndef FATFTL_FTL_CHECKPOINT_PAYLOAD_H
#define FATFTL_FTL_CHECKPOINT_PAYLOAD_H

#include "ftl/store/save.h"
#include "ftl/view/pages.h"
#include "ftl/view/receipts.h"
#include "ftl/watch/watch.h"

/* What a start had to do, for `fatftl info` to tell later. */
struct start_record {
    uint32_t recovery; /* enum ftl_recovery */
    uint64_t repairs;
};

#define START_RECOVERY_LIMIT 4U

struct payload {
    struct store *store;
    struct watch *watch;
    struct pages *pages;
    struct receipts *receipts;
    struct extents bad; /* card sectors that were marked bad before we had the card */
    struct start_record start;
};

/* Adds to `retired` the card sectors that are free once the frame is durable. */
struct capture payload_encode(struct payload *payload, struct encoder *encoder, enum save_kind kind,
                              struct extents *retired);

bool payload_decode(struct payload *payload, struct decoder decoder, uint32_t version);

#endif
