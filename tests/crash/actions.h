/* An application that acts at random, by its habit, on a mounted volume. */
#ifndef FATFTL_TESTS_CRASH_ACTIONS_H
#define FATFTL_TESTS_CRASH_ACTIONS_H

#include "tests/crash/camera.h"

#define ACTOR_MAX_CAMERAS 4

enum habit {
    HABIT_RECORDER, /* runs a few cameras, starts folders, and deletes the oldest clip */
    HABIT_RANDOM,   /* does anything to any file; its cameras only append */
    HABIT_KINDS,
};

struct actor {
    struct mount mount;
    struct prng *prng;
    enum habit habit;
    uint64_t spare_bytes; /* it deletes files to keep this much free */
    struct camera_habits camera_habits;
    struct camera cameras[ACTOR_MAX_CAMERAS];
    size_t camera_count;
    unsigned names; /* made so far, which keeps them apart */
};

/* Mounts `disk` with the options in `mount`. Each camera then begins a new clip. */
void actor_mount(struct actor *actor, struct disk disk);

/* Whether it has no room for another act. */
bool actor_is_short_of_space(const struct actor *actor);

void actor_act(struct actor *actor);

#endif
