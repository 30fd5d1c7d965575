/* The engine's own records, damaged behind its checksums. */
#ifndef FATFTL_TESTS_FUZZ_WRECK_H
#define FATFTL_TESTS_FUZZ_WRECK_H

#include "tests/fuzz/input.h"
#include "tests/support/rig.h"

/* A card and an NVRAM, as a kill or a clean stop left them. */
struct wreck {
    struct sparse card;
    struct sparse nvram;
    struct targets card_records;
    struct targets nvram_records;
};

/* Makes `rig` a copy of one of a few wrecks, each made once. */
const struct wreck *wreck_pick(struct input *input, struct rig *rig);

/* Serves, inspects or salvages, by `choice`, and frees the rig. A failure must be reported. */
void wreck_recover(struct rig *rig, uint32_t choice);

#endif
