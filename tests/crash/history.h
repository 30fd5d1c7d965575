/*
 * The oracle of promises 1, 2 and 3: a plain array of bytes, and the means to take it back to each
 * instant that a power cut may return the volume to.
 *
 * A sector is "dead" from the write that frees its cluster in the FAT until it is written again.
 * Only then, and only if the engine is allowed to reclaim, may it read as zeros.
 */
#ifndef FATFTL_TESTS_CRASH_HISTORY_H
#define FATFTL_TESTS_CRASH_HISTORY_H

#include "base/bytes.h"
#include "tests/support/audit.h"

/* What a sector was before a request. */
struct former_sector {
    uint32_t sector;
    bool was_dead;
    uint8_t bytes[SECTOR_BYTES];
};

struct request {
    uint64_t time_ms;
    struct {
        ARRAY_OF(struct former_sector);
    } former;
};

struct history {
    uint32_t sectors;
    uint8_t *bytes; /* with every request applied; null before history_begin */
    bool *dead;
    bool follows_fat;
    struct fat32_layout layout;
    struct {
        ARRAY_OF(struct request);
    } undoable;     /* oldest first */
    bool in_flight; /* the last of them is not acknowledged yet */
};

/* Starts afresh from what a disk holds. */
void history_begin(struct history *history, const struct disk *disk);
void history_free(struct history *history);

/* Lets sectors die from here on. Those that hold nothing of `audit`'s files are dead already. */
void history_follow_fat(struct history *history, const struct audit *audit);

/* Null `data` is zeros. The request is in flight until history_acknowledge. */
void history_write(struct history *history, const void *data, size_t length_bytes, uint64_t offset,
                   uint64_t time_ms);
void history_acknowledge(struct history *history);

/* No cut may undo a request that was made at `time_ms` or before. */
void history_settle(struct history *history, uint64_t time_ms);

/* Fails unless `volume` is as at one instant: the present one or, with `may_undo`, an earlier. */
void history_judge(const struct history *history, const struct disk *volume, bool may_undo);

#endif
