/*
 * The card as something that wears out. All of the engine's reads and writes pass through here.
 *
 *   faults.h  finds bad places, and remembers them
 *   hashes.h  tells whether data is still as it was written
 *   twins.h   keeps the volume's own FAT and directories twice
 *
 * It knows nothing of the volume, and counts card sectors. Reading is thread-safe; all else belongs
 * to housekeeping's thread.
 */
#ifndef FATFTL_FTL_HEALTH_HEALTH_H
#define FATFTL_FTL_HEALTH_HEALTH_H

#include "ftl/health/faults.h"
#include "ftl/health/hashes.h"
#include "ftl/health/twins.h"

struct health_shape {
    uint32_t page_sectors;
    uint32_t segment_sectors;
    uint32_t data_start;
    uint32_t end;
};

struct health {
    struct faults faults;
    struct hashes hashes;
    struct twins twins;
    struct health_shape shape;
    struct report report;

    /*
     * Called before a write to a free page that shares its hash with data. It must make that known
     * durably, since the last checkpoint's hash is then wrong. See health_trim.
     */
    int (*before_reuse)(void *context);
    void *context;
};

void health_init(struct health *health, struct card *card, struct report report);
void health_free(struct health *health);

/* Before any write or decoding. A second call changes nothing. */
void health_lay_out(struct health *health, struct health_shape shape);

/* Reads what the map leads to. What is lost is given as zeros, and added to `bad`. */
int health_read(struct health *health, uint8_t *buffer, uint32_t sector, uint32_t count,
                struct extents *bad);

int health_write(struct health *health, const void *buffer, uint32_t sector, uint32_t count);

/*
 * Reads the chunk that begins at `sector`, and notes its faults. A page that has one good copy left
 * is noted as ailing.
 */
int health_examine(struct health *health, uint32_t sector);

/* Adds the sectors that do not give what was written to them. */
void health_add_damaged(struct health *health, struct extents *sectors);

void health_add_twins(struct health *health, struct extents *sectors);

/*
 * After loading: forgets what is known of sectors that are not `used`. With `was_reused`, some of
 * those may have been written since, so chunks that have any lose their hashes.
 */
void health_trim(struct health *health, const struct extents *used, bool was_reused);

/* For a new map of the same card: its old metadata is no more. */
void health_forget_twins(struct health *health);

/* For sectors that someone else may have written. */
void health_forget_damage(struct health *health, uint32_t sector, uint32_t count);

/* Only the chunks that have nothing hashed outside the pages of `sectors` keep their hashes. */
void health_keep_hashes(struct health *health, const struct extents *sectors);

/* The part of a checkpoint. If that fails, the next must be a snapshot. */
void health_encode(struct health *health, struct encoder *encoder, bool is_snapshot);
void health_decode(struct health *health, struct decoder *decoder);

#endif
