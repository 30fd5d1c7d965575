/* An engine on a card and an NVRAM in memory, with a fake clock. A rig must not be moved. */
#ifndef FATFTL_TESTS_SUPPORT_RIG_H
#define FATFTL_TESTS_SUPPORT_RIG_H

#include "ftl/status.h"
#include "tests/support/clock.h"
#include "tests/support/messages.h"
#include "tests/support/ram.h"

/* A zero takes the default. */
struct rig_shape {
    uint64_t volume_bytes; /* 8M; ignored if the card's size is given */
    uint64_t card_bytes;   /* what the volume needs */
    uint32_t page_bytes;   /* 2K */
    uint32_t unit_bytes;   /* 64K */
    size_t nvram_bytes;    /* 256K */
    uint64_t seed;         /* 1 */
};

struct rig {
    struct ram_card card;
    struct ram_nvram nvram;
    struct fake_clock clock;
    struct messages messages;   /* since the last rig_open */
    struct ftl_options options; /* may be changed before any rig_open */
    struct ftl *ftl;            /* null while stopped */
};

/* Makes blank media, and opens nothing. */
void rig_init(struct rig *rig, struct rig_shape shape);
void rig_free(struct rig *rig);

int rig_open(struct rig *rig);
int rig_stop(struct rig *rig);
void rig_kill(struct rig *rig);

/* While stopped: what a power cut does to an NVRAM on tmpfs. */
void rig_lose_nvram(struct rig *rig);

/* Lets time pass, with housekeeping every quarter of a second. */
int rig_wait(struct rig *rig, uint64_t milliseconds);

/* The bare card, as a PC sees it. */
struct disk rig_card(struct rig *rig);

/* The volume of an open engine, rig or not. It follows `*ftl` across restarts. */
struct disk volume_disk(struct ftl **ftl);

#endif
