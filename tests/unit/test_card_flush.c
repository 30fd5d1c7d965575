/* flush=card: the card alone has what was flushed, and gets little more than that. */
#include <criterion/criterion.h>
#include <errno.h>
#include <stdio.h>

#include "tests/unit/scene.h"

#define BLOCK_BYTES 4096U

static const struct rig_shape real_shape = {.volume_bytes = 512 * MIB,
                                            .page_bytes = 8 * KIB,
                                            .unit_bytes = 4 * MIB,
                                            .nvram_bytes = 16 * MIB};

static struct scene *open_scene(struct rig_shape shape)
{
    struct scene *scene = scene_new(shape);
    scene->rig.options.flush_to_card = true;
    scene->rig.options.recover_exact = true;
    scene_open(scene);
    return scene;
}

static void mount_fat32(struct scene *scene, uint32_t cluster_bytes)
{
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = cluster_bytes}));
    scene_mount(scene, (struct client_options){0});
}

static void cut_power(struct scene *scene)
{
    scene_kill(scene);
    rig_lose_nvram(&scene->rig);
    scene_open(scene);
    CHECK(scene_status(scene).recovery == FTL_RECOVERY_REPLAYED);
}

/* New bytes, a small change to old ones, or zeros. */
static void change_somewhere(struct scene *scene, struct prng *prng)
{
    uint8_t bytes[40 * KIB];
    size_t length = prng_between(prng, 1, prng_percent(prng, 20) ? sizeof bytes : BLOCK_BYTES * 2);
    uint64_t offset = prng_below(prng, scene->volume.size_bytes - length);
    if (prng_percent(prng, 10)) {
        OK(scene->volume.trim(scene, length, offset));
        return;
    }
    sparse_read(&scene->shadow, bytes, length, offset);
    prng_fill(prng, bytes, prng_percent(prng, 50) ? length : min64(length, 9));
    OK(scene->volume.write(scene, bytes, length, offset));
}

Test(card_flush, the_card_alone_has_every_flushed_write_and_a_kill_loses_none)
{
    EACH_SEED(seed, 4)
    {
        struct scene *scene = open_scene((struct rig_shape){.volume_bytes = MIB, .seed = seed + 1});
        struct prng prng = {seed};
        for (unsigned round = 0; round < 30; round++) {
            for (uint64_t left = prng_below(&prng, 60); left > 0; left--) {
                change_somewhere(scene, &prng);
                if (prng_percent(&prng, 30))
                    OK(ftl_flush(scene->rig.ftl));
            }
            if (prng_percent(&prng, 30))
                scene_crash(scene);
            else
                OK(ftl_flush(scene->rig.ftl));
            cut_power(scene);
            expect_bytes(&scene->volume, &scene->shadow);
        }
        scene_free(scene);
    }
}

Test(card_flush, a_write_that_is_never_flushed_is_on_the_card_within_five_seconds)
{
    struct scene *scene = open_scene((struct rig_shape){0});
    OK(scene->volume.write(scene, "unflushed", 9, 12345));
    scene_wait(scene, 4 * SECONDS);
    cut_power(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}

Test(card_flush, a_small_flush_costs_one_flush_of_the_card_and_none_of_the_nvram)
{
    const unsigned count = 200;
    struct scene *scene = open_scene(real_shape);
    uint8_t bytes[BLOCK_BYTES];
    struct prng prng = {1};
    scene_wait(scene, SECONDS);
    uint64_t flushes = scene->rig.card.flushes;
    uint64_t written = scene->rig.card.written_bytes;
    uint64_t persisted = scene->rig.nvram.persisted_bytes;
    for (unsigned i = 0; i < count; i++) {
        prng_fill(&prng, bytes, sizeof bytes);
        OK(scene->volume.write(scene, bytes, sizeof bytes,
                               (1 + prng_below(&prng, 9999)) * sizeof bytes));
        OK(ftl_flush(scene->rig.ftl));
        OK(ftl_flush(scene->rig.ftl));
        scene_wait(scene, 10);
    }
    CHECK(scene->rig.card.flushes - flushes == count);
    CHECK(scene->rig.card.written_bytes - written == count * 2 * (uint64_t)real_shape.page_bytes);
    CHECK(scene->rig.nvram.persisted_bytes == persisted);
    scene_free(scene);
}

Test(card_flush, small_changes_to_many_blocks_share_one_small_frame)
{
    struct scene *scene = open_scene(real_shape);
    uint8_t *bytes = sample_bytes((struct sample){NULL, 10 * BLOCK_BYTES, 1});
    OK(scene->volume.write(scene, bytes, 10 * BLOCK_BYTES, MIB));
    OK(ftl_flush(scene->rig.ftl));
    uint64_t written = scene->rig.card.written_bytes;
    for (size_t at = 0; at < 10 * BLOCK_BYTES; at += BLOCK_BYTES) {
        bytes[at + 100]++;
        OK(scene->volume.write(scene, bytes + at, BLOCK_BYTES, MIB + at));
    }
    OK(ftl_flush(scene->rig.ftl));
    CHECK(scene->rig.card.written_bytes - written == 2 * (uint64_t)real_shape.page_bytes);
    cut_power(scene);
    expect_range(&scene->volume, &scene->shadow, 10 * BLOCK_BYTES, MIB);
    free(bytes);
    scene_free(scene);
}

Test(card_flush, slight_changes_to_more_blocks_than_the_stage_could_hold_whole_stay_in_it)
{
    const size_t length = 12 * MIB;
    struct scene *scene = open_scene(real_shape);
    uint8_t *bytes = sample_bytes((struct sample){NULL, length, 1});
    OK(scene->volume.write(scene, bytes, length, MIB));
    scene_stop(scene);
    scene_open(scene);
    uint64_t written = scene->rig.card.written_bytes;
    for (size_t at = 0; at < length; at += BLOCK_BYTES) {
        bytes[at + 100]++;
        OK(scene->volume.write(scene, bytes + at, BLOCK_BYTES, MIB + at));
        if (at % (64 * (size_t)BLOCK_BYTES) == 0)
            OK(ftl_flush(scene->rig.ftl));
    }
    OK(ftl_flush(scene->rig.ftl));
    written = scene->rig.card.written_bytes - written;
    REQUIRE(written < length / 8, "the card got %zu bytes", (size_t)written);
    cut_power(scene);
    expect_range(&scene->volume, &scene->shadow, length, MIB);
    free(bytes);
    scene_free(scene);
}

Test(card_flush, a_slow_camera_costs_at_most_a_tenth_more_than_its_footage)
{
    const uint32_t append_bytes = 750001; /* 15 MB a minute, with an fsync every 3 s */
    struct sample clip = {"/DCIM/CLIP.MP4", append_bytes, 1};
    struct scene *scene = open_scene(real_shape);
    mount_fat32(scene, 32 * KIB);
    struct client_node *file = put_sample(scene->client, clip);
    OK(client_sync(scene->client));
    scene_wait(scene, PUBLISH_MS);
    uint64_t written = scene->rig.card.written_bytes;
    while (clip.size_bytes < 20 * append_bytes) {
        clip.size_bytes += append_bytes;
        OK(grow_sample(scene->client, file, clip));
        OK(client_fsync(scene->client, file));
        scene_wait(scene, 3 * SECONDS);
    }
    written = scene->rig.card.written_bytes - written;
    REQUIRE(written <= (clip.size_bytes - append_bytes) * UINT64_C(11) / 10,
            "the card got %zu bytes", (size_t)written);
    cut_power(scene);
    expect_sample(&scene->volume, clip);
    scene_free(scene);
}

Test(card_flush, a_full_volume_takes_scattered_writes_for_ever)
{
    struct scene *scene =
        open_scene((struct rig_shape){.volume_bytes = 4 * MIB, .nvram_bytes = 2 * MIB});
    uint8_t *bytes = sample_bytes((struct sample){NULL, 4 * MIB, 1});
    struct prng prng = {1};
    OK(scene->volume.write(scene, bytes, 4 * MIB, 0));
    for (unsigned i = 0; i < 12000; i++) {
        OK(scene->volume.write(scene, bytes + prng_below(&prng, MIB), SECTOR_BYTES,
                               prng_below(&prng, 4 * MIB / SECTOR_BYTES) * SECTOR_BYTES));
        if (i % 1000 > 900)
            OK(ftl_flush(scene->rig.ftl));
    }
    cut_power(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    free(bytes);
    scene_free(scene);
}

Test(card_flush, the_mode_can_change_after_a_kill_in_either)
{
    struct scene *scene = open_scene((struct rig_shape){.nvram_bytes = 4 * MIB});
    struct prng prng = {1};
    for (unsigned round = 0; round < 6; round++) {
        for (unsigned i = 0; i < 200; i++)
            change_somewhere(scene, &prng);
        scene->rig.options.flush_to_card = round % 2;
        scene_crash(scene);
        if (scene->rig.options.flush_to_card)
            cut_power(scene);
        expect_bytes(&scene->volume, &scene->shadow);
    }
    scene_free(scene);
}

Test(card_flush, an_inspection_after_a_cut_reads_the_volume_and_writes_nothing)
{
    const struct sample note = {"/NOTE.TXT", 3000, 1};
    struct scene *scene = open_scene((struct rig_shape){0});
    mount_fat32(scene, BLOCK_BYTES);
    put_sample(scene->client, note);
    scene_kill(scene);
    rig_lose_nvram(&scene->rig);
    uint64_t written = scene->rig.card.written_bytes;
    scene->rig.options =
        (struct ftl_options){.purpose = FTL_INSPECT, .report = scene->rig.options.report};
    scene_open(scene);
    expect_sample(&scene->volume, note);
    CHECK(scene->rig.card.written_bytes == written);
    scene_free(scene);
}

Test(card_flush, a_flush_fails_while_the_card_does_and_loses_nothing_once_it_works)
{
    struct scene *scene = open_scene((struct rig_shape){0});
    OK(scene->volume.write(scene, "kept", 4, 5000));
    scene->rig.card.failing_offset = 1;
    CHECK(ftl_flush(scene->rig.ftl) < 0);
    scene->rig.card.failing_offset = 0;
    OK(ftl_flush(scene->rig.ftl));
    cut_power(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}

/* A publish takes a checkpoint, and may be the first to meet the record. */
Test(card_flush, a_record_that_rots_in_the_stage_stops_no_later_flush)
{
    for (uint64_t delay_ms = 0; delay_ms < PUBLISH_MS; delay_ms += SECONDS) {
        const struct sample later = {"/LATER", 3000, 2};
        struct scene *scene = open_scene((struct rig_shape){0});
        uint8_t *bytes = sample_bytes((struct sample){NULL, BLOCK_BYTES, 77});
        mount_fat32(scene, BLOCK_BYTES);
        put_sample(scene->client, (struct sample){"/NOTE", 3000, 1});
        OK(rig_wait(&scene->rig, delay_ms));
        OK(scene->volume.write(scene, bytes, BLOCK_BYTES, 6 * MIB));
        uint8_t *staged = memmem(scene->rig.nvram.nvram.bytes, scene->rig.nvram.nvram.size_bytes,
                                 bytes, BLOCK_BYTES);
        CHECK(staged);
        memset(staged, 0, BLOCK_BYTES);
        for (unsigned tick = 0; tick < 48; tick++)
            (void)rig_wait(&scene->rig, 250);
        put_sample(scene->client, later);
        cut_power(scene);
        expect_sample(&scene->volume, later);
        CHECK(ftl_read(scene->rig.ftl, bytes, BLOCK_BYTES, 6 * MIB) == -EIO);
        free(bytes);
        scene_free(scene);
    }
}

/* As a PC may, though it would also change the FAT. */
static void overwrite_free_clusters(struct scene *scene)
{
    struct fat32_layout layout;
    OK(layout_find(&layout, &scene->card));
    uint8_t *fat = layout_read_fat(&layout, &scene->card, 0);
    uint8_t *noise = sample_bytes((struct sample){NULL, layout.cluster_bytes, 99});
    for (uint32_t cluster = 2; cluster < layout.cluster_end; cluster++)
        if ((load32(fat + 4 * (size_t)cluster) & LINK_MASK) == 0)
            OK(scene->card.write(scene->card.context, noise, layout.cluster_bytes,
                                 layout_cluster(&layout, cluster)));
    free(noise);
    free(fat);
}

Test(card_flush, after_a_cut_no_free_cluster_of_the_card_holds_the_journal_or_the_volumes_fat)
{
    struct scene *scene =
        open_scene((struct rig_shape){.unit_bytes = 256 * KIB, .volume_bytes = 16 * MIB});
    mount_fat32(scene, BLOCK_BYTES);
    for (unsigned round = 0; round < 4; round++) {
        for (unsigned i = 0; i < 40; i++) {
            char path[32];
            snprintf(path, sizeof path, "/DCIM/C%u_%u", round, i);
            put_sample(scene->client, (struct sample){path, 5 * BLOCK_BYTES, i});
            OK(client_sync(scene->client));
        }
        scene_wait(scene, 2 * PUBLISH_MS);
        scene_kill(scene);
        rig_lose_nvram(&scene->rig);
        overwrite_free_clusters(scene);
        scene_open(scene);
        CHECK(scene_status(scene).recovery == FTL_RECOVERY_REPLAYED);
        expect_bytes(&scene->volume, &scene->shadow);
        scene_mount(scene, (struct client_options){0});
    }
    scene_free(scene);
}
