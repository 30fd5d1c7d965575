#include "tests/crash/actions.h"
#include "tests/crash/verdict.h"
#include "tests/crash/workload.h"
#include "tests/support/mkfs.h"

static void make_filesystem(struct prng *prng, const struct disk *disk, uint32_t align_bytes)
{
    struct mkfs_options options = {.align_bytes = align_bytes};

    options.cluster_bytes = SECTOR_BYTES << prng_below(prng, 4);
    options.fat_count = !align_bytes && prng_percent(prng, 20) ? 1 : 2;
    options.table = prng_percent(prng, 30) ? MKFS_MBR : MKFS_NO_TABLE;
    options.start_sector = prng_percent(prng, 50) ? 63 : 0;
    options.label = prng_percent(prng, 50) ? "DASHCAM" : NULL;
    require(mkfs(disk, &options), "mkfs");
}

static struct client_options draw_driver(struct prng *prng)
{
    struct client_options options = {0};

    options.order = prng_percent(prng, 65) ? CLIENT_LINUX : CLIENT_FATFS;
    options.first_fit = prng_percent(prng, 35);
    options.first_fat_only = prng_percent(prng, 10);
    options.discard = prng_percent(prng, 15);
    options.synchronous = prng_percent(prng, 5);
    options.cache_bytes = prng_percent(prng, 40) ? 16 * KIB : 0;
    return options;
}

static struct actor draw_actor(struct trial *trial, enum habit habit)
{
    struct actor actor = {.ledger = &trial->judge.ledger, .prng = &trial->prng, .habit = habit};

    actor.spare_bytes = prng_between(actor.prng, 16, 512) * KIB;
    actor.clip_bytes = (uint32_t)prng_between(actor.prng, 8 * KIB, 100 * KIB);
    actor.stream_count = prng_between(actor.prng, 1, ACTOR_MAX_STREAMS);
    return actor;
}

static void act_to_the_end(struct trial *trial, struct actor *actor)
{
    struct client_options driver = draw_driver(&trial->prng);

    do {
        actor->disk = trial_disk(trial);
        require(client_mount(&actor->client, &actor->disk, &driver), "mount");
        while (trial_step(trial))
            actor_act(actor);
        client_abandon(actor->client);
    } while (trial_carry_on(trial));
}

static void run_on_new_card(struct trial *trial, enum habit habit)
{
    struct actor actor = draw_actor(trial, habit);

    if (prng_percent(&trial->prng, 25))
        trial->options.regions[trial->options.region_count++] =
            (struct ftl_region){"001REC", 50, actor.clip_bytes};
    trial_begin_blank(trial, prng_between(&trial->prng, 2048, 2200) * SECTOR_BYTES,
                      CONTENT_HALF_MADE);

    struct disk disk = trial_disk(trial);
    make_filesystem(&trial->prng, &disk, 0);
    trial_note_format(trial);
    act_to_the_end(trial, &actor);
}

void workload_recorder(struct trial *trial)
{
    run_on_new_card(trial, HABIT_RECORDER);
}

void workload_random_files(struct trial *trial)
{
    run_on_new_card(trial, HABIT_RANDOM);
}

/* Leaves what a camera or a PC would: files, all of them synced, on a plain FAT32. */
static void use_card(struct actor *actor, struct sparse *card)
{
    uint32_t align_bytes = prng_percent(actor->prng, 50) ? 32 * KIB : SECTOR_BYTES;

    actor->disk = sparse_disk(card);
    make_filesystem(actor->prng, &actor->disk, align_bytes);
    require(client_mount(&actor->client, &actor->disk, &(struct client_options){0}), "mount");
    for (uint64_t steps = prng_below(actor->prng, 200); steps > 0; steps--)
        actor_act(actor);
    require(client_unmount(actor->client), "unmount");
    ledger_sync_all(actor->ledger);
}

void workload_adoption(struct trial *trial)
{
    struct actor actor =
        draw_actor(trial, prng_percent(&trial->prng, 50) ? HABIT_RECORDER : HABIT_RANDOM);
    uint64_t spare_bytes = actor.spare_bytes;
    struct sparse card;

    /* So small a card has room for two superblocks, as a real one has, only with small pages. */
    trial->options.page_bytes = trial->shape.page_bytes = min32(trial->shape.page_bytes, 4 * KIB);
    sparse_init(&card, 3 * MIB);
    actor.spare_bytes = card.size_bytes - 640 * KIB;
    use_card(&actor, &card);
    trial_begin_adopting(trial, &card);
    sparse_free(&card);
    actor.spare_bytes = spare_bytes;
    trial->steps /= 4;
    act_to_the_end(trial, &actor);
}
