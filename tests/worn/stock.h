/* A small card with known files on it, in each of the states in which a fault can find it. */
#ifndef FATFTL_TESTS_WORN_STOCK_H
#define FATFTL_TESTS_WORN_STOCK_H

#include "tests/support/rig.h"
#include "tests/unit/expect.h"

enum state {
    STATE_PLAIN, /* about to be adopted */
    STATE_CLEAN,
    STATE_CUT,
    STATE_CUT_ALONE, /* with flush=card, and no NVRAM left */
    STATE_SERVING,   /* as STATE_CUT, but the fault comes after the start */
    STATES,
};

enum make {
    MAKE_FAT32,
    MAKE_EXFAT,
    MAKE_PARTITIONED, /* as a camera formats it, and then adopted */
    MAKES,
};

extern const char *const state_names[STATES];
extern const char *const make_names[MAKES];

#define STOCK_FILES 26
#define STOCK_CARD_BYTES (6 * MIB)
#define CLIP_BYTES (300U << 10)
#define STOCK_CLIPS (STOCK_CARD_BYTES / CLIP_BYTES)
#define NO_FILE (-1)

struct stock {
    struct rig rig; /* stopped */
    enum make make;
    enum state state;
    char paths[STOCK_FILES][32];
    struct sample files[STOCK_FILES];
    uint8_t *bytes[STOCK_FILES];
    uint8_t *clips[STOCK_CLIPS]; /* for trials to record: enough to go all round the card */
};

struct stock *stock_new(enum make make, enum state state);
void stock_free(struct stock *stock);

/* Initialises `rig` with a copy of the stock's media. */
void stock_copy(const struct stock *stock, struct rig *rig);

/* The file whose data a sector of the rig's card holds, as its bytes show. */
int stock_file_at(const struct stock *stock, const struct rig *rig, uint32_t card_sector);

bool stock_is_blank_at(const struct stock *stock, uint32_t card_sector);

#endif
