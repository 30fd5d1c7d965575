/*
 * Parallel clients against the housekeeping thread read back their bytes, across kills and
 * restarts. This is a plain program, because Criterion crashes under ThreadSanitizer.
 */
#include <pthread.h>

#include "tests/unit/scene.h"

#define WRITERS 3
#define BLOCK_BYTES (24 * KIB)
#define STRIPE_BYTES 700U
#define STRIPES 100U /* of each writer */

/* Writers own alternate stripes of the gap before the partition, so they share sectors. */
struct writer {
    pthread_t thread;
    struct scene *scene;
    unsigned index;
    struct prng prng;
    struct sparse expected;
};

static uint64_t stripe_offset(const struct writer *writer, uint64_t stripe)
{
    return 32 * KIB + (stripe * WRITERS + writer->index) * STRIPE_BYTES;
}

static void expect_stripe(const struct writer *writer, uint64_t stripe)
{
    struct disk volume = volume_disk(&writer->scene->rig.ftl);
    expect_range(&volume, &writer->expected, STRIPE_BYTES, stripe_offset(writer, stripe));
}

static void *write_stripes(void *argument)
{
    struct writer *writer = argument;
    struct ftl *ftl = writer->scene->rig.ftl;
    for (unsigned step = 0; step < 1500; step++) {
        uint8_t bytes[STRIPE_BYTES] = {0};
        uint64_t offset = stripe_offset(writer, prng_below(&writer->prng, STRIPES));
        if (prng_percent(&writer->prng, 10)) {
            OK(ftl_zero(ftl, sizeof bytes, offset));
        } else {
            prng_fill(&writer->prng, bytes, prng_below(&writer->prng, sizeof bytes));
            OK(ftl_write(ftl, bytes, sizeof bytes, offset));
        }
        sparse_write(&writer->expected, bytes, sizeof bytes, offset);
        expect_stripe(writer, prng_below(&writer->prng, STRIPES));
        if (step % 16 == 0) {
            bool is_hole;
            OK(ftl_flush(ftl));
            CHECK(ftl_extent(ftl, offset, &is_hole) > 0);
            CHECK(scene_status(writer->scene).volume_bytes == ftl_size(ftl));
        }
        writer->scene->rig.clock.now_ms += 20;
    }
    return NULL;
}

static void run_together(struct scene *scene, struct writer *writers, struct workload *workload)
{
    struct disk volume = volume_disk(&scene->rig.ftl);
    struct client *client;
    OK(ftl_start(scene->rig.ftl));
    OK(client_mount(&client, &volume, &(struct client_options){0}));
    for (unsigned i = 0; i < WRITERS; i++)
        OK(pthread_create(&writers[i].thread, NULL, write_stripes, &writers[i]));
    workload_run(workload, client, 400);
    OK(client_unmount(client));
    workload_expect_all(workload, &volume);
    for (unsigned i = 0; i < WRITERS; i++)
        OK(pthread_join(writers[i].thread, NULL));
}

/* Large writes with a flush each, which wait for the card, and small changes, which are carried. */
static void *write_blocks(void *argument)
{
    struct writer *writer = argument;
    struct ftl *ftl = writer->scene->rig.ftl;
    for (unsigned step = 0; step < 300; step++) {
        uint8_t bytes[BLOCK_BYTES];
        uint64_t offset = (prng_below(&writer->prng, 8) * WRITERS + writer->index) * BLOCK_BYTES;
        bool is_bulk = prng_percent(&writer->prng, 30);
        sparse_read(&writer->expected, bytes, sizeof bytes, offset);
        prng_fill(&writer->prng, bytes, is_bulk ? sizeof bytes : 16);
        OK(ftl_write(ftl, bytes, sizeof bytes, offset));
        sparse_write(&writer->expected, bytes, sizeof bytes, offset);
        if (is_bulk && step / 100 != 1)
            OK(ftl_flush(ftl));
    }
    return NULL;
}

static void run_opaque(unsigned seed, bool flush_to_card)
{
    struct scene *scene = scene_new((struct rig_shape){.volume_bytes = MIB});
    struct writer writers[WRITERS];
    scene->rig.options.nvram_shares_disk = true;
    scene->rig.options.flush_to_card = flush_to_card;
    scene_open(scene);
    OK(ftl_start(scene->rig.ftl));
    for (unsigned i = 0; i < WRITERS; i++) {
        writers[i] = (struct writer){.scene = scene, .index = i, .prng = {seed * WRITERS + i}};
        sparse_init(&writers[i].expected, MIB);
        OK(pthread_create(&writers[i].thread, NULL, write_blocks, &writers[i]));
    }
    for (unsigned i = 0; i < WRITERS; i++)
        OK(pthread_join(writers[i].thread, NULL));
    if (flush_to_card) {
        OK(ftl_flush(scene->rig.ftl));
        scene_kill(scene);
        rig_lose_nvram(&scene->rig);
    }
    scene_crash(scene);
    for (uint64_t block = 0; block < MIB / BLOCK_BYTES; block++)
        expect_range(&scene->volume, &writers[block % WRITERS].expected, BLOCK_BYTES,
                     block * BLOCK_BYTES);
    for (unsigned i = 0; i < WRITERS; i++)
        sparse_free(&writers[i].expected);
    scene_free(scene);
}

int main(void)
{
    EACH_SEED(seed, 2)
    {
        run_opaque(seed, false);
        run_opaque(seed, true);
        struct scene *scene = scene_new((struct rig_shape){.volume_bytes = 4 * MIB});
        struct workload workload = {.prng = {seed}};
        struct writer writers[WRITERS];
        scene->rig.options.flush_to_card = seed % 2;
        scene_open(scene);
        OK(mkfs(&scene->volume, &(struct mkfs_options){.table = MKFS_MBR, .start_sector = 512}));
        for (unsigned i = 0; i < WRITERS; i++) {
            writers[i] = (struct writer){.scene = scene, .index = i, .prng = {seed * WRITERS + i}};
            sparse_init(&writers[i].expected, MIB);
        }
        for (unsigned round = 0; round < 3; round++) {
            run_together(scene, writers, &workload);
            if (round == 1)
                scene_stop_and_compare(scene);
            scene_crash(scene);
            workload_expect_all(&workload, &scene->volume);
            for (unsigned i = 0; i < WRITERS * STRIPES; i++)
                expect_stripe(&writers[i % WRITERS], i / WRITERS);
        }
        for (unsigned i = 0; i < WRITERS; i++)
            sparse_free(&writers[i].expected);
        workload_free(&workload);
        scene_free(scene);
    }
    return 0;
}
