/* A rig with a client on it, and a shadow that gets every write that the volume gets. */
#ifndef FATFTL_TESTS_UNIT_SCENE_H
#define FATFTL_TESTS_UNIT_SCENE_H

#include "tests/support/mkfs.h"
#include "tests/support/rig.h"
#include "tests/unit/workload.h"

#define SECONDS UINT64_C(1000)

/* By promise 5, new data is on the card this long after it was written. */
#define PUBLISH_MS (10 * SECONDS)

struct scene {
    struct rig rig;
    struct disk volume;
    struct disk card;
    struct sparse shadow;
    struct client *client;  /* null unless mounted */
    uint64_t ms_per_write;  /* passes, with housekeeping, after each write to `volume` */
    uint64_t writes_to_cut; /* counts down; at 0, writes to `volume` fail */
};

/* Blank media, not opened. */
struct scene *scene_new(struct rig_shape shape);

/* An open, empty FAT32 volume with a Linux client mounted. */
struct scene *scene_new_mounted(struct rig_shape shape, uint32_t cluster_bytes);

void scene_free(struct scene *scene);

/* At the first opening, and after an adoption, the shadow is taken from the volume. */
void scene_open(struct scene *scene);

/* Opening fails with a message that holds `text`, and changes neither card nor NVRAM. */
void scene_expect_refusal(struct scene *scene, const char *text);

void scene_mount(struct scene *scene, struct client_options options);
void scene_unmount(struct scene *scene);

/* Unmounts if need be, and stops cleanly. */
void scene_stop(struct scene *scene);

/* Kills client and engine. */
void scene_kill(struct scene *scene);

/* Kills both and opens the volume again. */
void scene_crash(struct scene *scene);

/* Stops cleanly. The card must then be clean, with the tree that the volume had. */
void scene_stop_and_compare(struct scene *scene);

void scene_wait(struct scene *scene, uint64_t milliseconds);
struct ftl_status scene_status(struct scene *scene);
void scene_expect_understood(struct scene *scene);
void scene_expect_message(struct scene *scene, const char *text);

#endif
