#include "tests/crash/actions.h"
#include "tests/crash/verdict.h"
#include "tests/crash/workload.h"
#include "tests/support/mkfs.h"

#define MAX_WARMING_STEPS 600

static void make_filesystem(struct trial *trial, const struct disk *disk, uint32_t align_bytes)
{
    struct prng *prng = &trial->prng;
    struct mkfs_options options = {.exfat = trial->is_exfat, .align_bytes = align_bytes};

    options.cluster_bytes =
        SECTOR_BYTES << (prng_percent(prng, 40) ? prng_between(prng, 2, 3) : prng_below(prng, 4));
    options.fat_count = options.exfat || (!align_bytes && prng_percent(prng, 20)) ? 1 : 2;
    options.table = prng_percent(prng, 30) ? MKFS_MBR : MKFS_NO_TABLE;
    options.start_sector = prng_percent(prng, 50) ? 63 : 0;
    options.label = prng_percent(prng, 50) ? "DASHCAM" : NULL;
    require(mkfs(disk, &options), "mkfs");
}

static struct client_options draw_driver(struct prng *prng, unsigned percent_fatfs)
{
    struct client_options options = {0};

    options.order = prng_percent(prng, percent_fatfs) ? CLIENT_FATFS : CLIENT_LINUX;
    options.has_window = options.order == CLIENT_FATFS && prng_percent(prng, 70);
    options.first_fit = prng_percent(prng, 35);
    options.first_fat_only = prng_percent(prng, 10);
    options.discard = prng_percent(prng, 15);
    options.synchronous = prng_percent(prng, 5);
    options.cache_bytes = !options.has_window && prng_percent(prng, 40) ? 16 * KIB : 0;
    return options;
}

/* A recorder that appends, and deletes its oldest clips once the volume is full. */
static struct actor draw_actor(struct trial *trial, enum habit habit)
{
    struct prng *prng = &trial->prng;
    struct actor actor = {.mount.ledger = &trial->judge.ledger, .prng = prng, .habit = habit};

    actor.mount.options = draw_driver(prng, 35);
    actor.spare_bytes = prng_between(prng, 0, prng_percent(prng, 70) ? 32 : 512) * KIB;
    actor.camera_count = prng_between(prng, 1, ACTOR_MAX_CAMERAS);
    actor.camera_habits.clip_bytes = (uint32_t)prng_between(prng, 8 * KIB, 100 * KIB);
    actor.camera_habits.percent_fsynced = 50;
    return actor;
}

/* Most volumes are full for most of their life, so most trials get there before their first cut. */
static void warm_up(struct trial *trial, struct actor *actor)
{
    enum habit habit = actor->habit;

    trial->is_warming_up = true;
    actor->habit = HABIT_RECORDER;
    for (unsigned i = 0; i < MAX_WARMING_STEPS && !actor_is_short_of_space(actor); i++) {
        trial_step(trial);
        actor_act(actor);
    }
    actor->habit = habit;
    trial->is_warming_up = false;
}

static void act_to_the_end(struct trial *trial, struct actor *actor)
{
    bool warms_up = prng_percent(&trial->prng, 70);

    do {
        actor_mount(actor, trial_disk(trial));
        if (warms_up && !trial->successor)
            warm_up(trial, actor);
        warms_up = false;
        while (trial_step(trial)) {
            trial->judge.is_full =
                client_free_bytes(actor->mount.client) <= actor->mount.disk.size_bytes / 5;
            actor_act(actor);
        }
        trial->judge.ledger.root = NULL;
        client_abandon(actor->mount.client);
    } while (trial_carry_on(trial));
}

static void make_other_filesystem(struct trial *trial, const struct disk *disk)
{
    struct mkfs_options options = {.exfat = !trial->is_exfat};

    require(mkfs(disk, &options), "making the other filesystem");
    trial->judge.ledger.has_leftovers = true;
    for (unsigned steps = 0; steps < 20 && trial->now_ms < 2000; steps++)
        trial_step(trial);
}

static void run_on_new_card(struct trial *trial, struct actor *actor)
{
    if (prng_percent(&trial->prng, 25))
        trial->options.regions[trial->options.region_count++] =
            (struct ftl_region){"001REC", 50, actor->camera_habits.clip_bytes};
    trial->is_warming_up = prng_percent(&trial->prng, 70);
    trial_begin_blank(trial, prng_between(&trial->prng, 2048, 2200) * SECTOR_BYTES,
                      CONTENT_HALF_MADE);

    struct disk disk = trial_disk(trial);
    /* As a camera's "format card" does, this changes the kind of the card view there and back. */
    if (trial->seed / 3 % 5 == 0)
        make_other_filesystem(trial, &disk);
    make_filesystem(trial, &disk, 0);
    trial->is_warming_up = false;
    trial_note_format(trial);
    act_to_the_end(trial, actor);
}

void workload_recorder(struct trial *trial)
{
    struct actor actor = draw_actor(trial, HABIT_RECORDER);

    run_on_new_card(trial, &actor);
}

void workload_cameras(struct trial *trial)
{
    struct actor actor = draw_actor(trial, HABIT_RECORDER);
    struct camera_habits *habits = &actor.camera_habits;

    actor.mount.options = draw_driver(actor.prng, 80);
    habits->renames = prng_percent(actor.prng, 70);
    habits->patches_header = prng_percent(actor.prng, 50);
    habits->percent_fsynced = prng_percent(actor.prng, 50) ? 50 : 10;
    if (prng_percent(actor.prng, 45))
        habits->allocation = prng_percent(actor.prng, 60) ? CLIP_PREALLOCATED : CLIP_POOLED;
    /* Short clips make a directory grow, and its names change, within one round of housekeeping. */
    if (prng_percent(actor.prng, 40))
        habits->clip_bytes = (uint32_t)prng_between(actor.prng, 2 * KIB, 16 * KIB);
    run_on_new_card(trial, &actor);
}

void workload_random_files(struct trial *trial)
{
    struct actor actor = draw_actor(trial, HABIT_RANDOM);

    run_on_new_card(trial, &actor);
}

/* Leaves what a camera or a PC would: files, all of them synced, on a plain FAT32. */
static void use_card(struct trial *trial, struct actor *actor, struct sparse *card)
{
    uint32_t align_bytes = prng_percent(actor->prng, 50) ? 32 * KIB : SECTOR_BYTES;
    struct actor user = *actor;
    struct disk disk = sparse_disk(card);

    user.spare_bytes = card->size_bytes - 640 * KIB;
    user.mount.options = (struct client_options){0};
    make_filesystem(trial, &disk, align_bytes);
    actor_mount(&user, disk);
    for (uint64_t steps = prng_below(user.prng, 200); steps > 0; steps--)
        actor_act(&user);
    user.mount.ledger->root = NULL;
    require(client_unmount(user.mount.client), "unmount");
    ledger_sync_all(user.mount.ledger);
    actor->names = user.names;
}

void workload_adoption(struct trial *trial)
{
    struct actor actor =
        draw_actor(trial, prng_percent(&trial->prng, 50) ? HABIT_RECORDER : HABIT_RANDOM);
    struct sparse card;

    /* So small a card has room for two superblocks, as a real one has, only with small pages. */
    trial->options.page_bytes = trial->shape.page_bytes = min32(trial->shape.page_bytes, 4 * KIB);
    sparse_init(&card, 3 * MIB);
    use_card(trial, &actor, &card);
    trial_begin_adopting(trial, &card);
    sparse_free(&card);
    trial->steps /= 4;
    act_to_the_end(trial, &actor);
}
