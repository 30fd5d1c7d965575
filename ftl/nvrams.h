/*
 * Chooses and opens what holds a card's log: the NVRAM that the user names, CARD.nvram beside a
 * regular file, or for flush=card a stage in shared memory.
 *
 * The card's superblock names its stage, by a number that is new for each, so a server finds it
 * again after a kill and never takes another card's. If the last run's log is somewhere else than
 * this run's will be, that is opened too, so that changing the mode loses nothing.
 */
#ifndef FATFTL_FTL_NVRAMS_H
#define FATFTL_FTL_NVRAMS_H

#include "card/card.h"
#include "ftl/start/options.h"

enum flush_mode {
    FLUSH_DEFAULT, /* to the NVRAM if one is named or the card is a regular file; else to the card
                    */
    FLUSH_NVRAM,
    FLUSH_CARD,
};

struct nvram_wish {
    const char *path; /* or null */
    enum flush_mode flush;
    struct nvram_options options;
};

struct nvrams {
    struct nvram *current; /* null if it is only to be read, and there is none */
    struct nvram *former;  /* or null */
    bool current_is_stage;
    bool former_is_stage;
};

/* Also sets those of `options` that say how flushes work, and with which NVRAMs. */
int nvrams_open(struct nvrams *nvrams, struct card *card, const struct nvram_wish *wish,
                struct ftl_options *options);

/* For a server that has started: says what its choice risks or costs, if anything. */
void nvrams_advise(const struct nvrams *nvrams, const struct nvram_wish *wish,
                   const struct ftl_options *options);

/*
 * Removes the last run's stage, if the start has saved what it held. The card no longer names it
 * then, so a kill would orphan it. Only the start uses `former_nvram`, which this may close.
 */
void nvrams_drop_former_stage(struct nvrams *nvrams);

/* A stage that holds nothing unsaved is removed. With `undo`, so is a file that opening created. */
void nvrams_close(struct nvrams *nvrams, bool undo);

#endif
