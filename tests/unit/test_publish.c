/* Promise 5: the bare card is a FAT32 disk with the volume's files. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "tests/unit/damage.h"
#include "tests/unit/scene.h"
#include "tests/unit/tools.h"
#include "tests/unit/volumes.h"

/* A running card may show clusters and sizes that are set aside for clips to come. */
#define WHILE_RUNNING                                                                              \
    (FLAW_BIT(FLAW_LOST_CHAIN) | FLAW_BIT(FLAW_LONG_CHAIN) | FLAW_BIT(FLAW_FREE_COUNT) |           \
     FLAW_BIT(FLAW_DIRTY))

static struct rig_shape pick_shape(struct prng *prng)
{
    return (struct rig_shape){.volume_bytes = prng_between(prng, 1, 4) * MIB,
                              .page_bytes = 2048U << prng_below(prng, 3),
                              .unit_bytes = 32 * KIB * prng_between(prng, 1, 4),
                              .nvram_bytes = 64 * KIB << prng_below(prng, 5)};
}

Test(publish, after_random_operations_and_a_clean_stop_the_card_has_the_volumes_tree)
{
    EACH_SEED(seed, 12)
    {
        struct workload workload = {.prng = {seed}};
        struct prng *prng = &workload.prng;
        struct scene *scene = scene_new(pick_shape(prng));
        scene_open(scene);
        OK(mkfs(&scene->volume,
                &(struct mkfs_options){.cluster_bytes = 512U << seed % 6, .label = "SEEDED"}));
        for (unsigned round = 0; round < 4; round++) {
            scene->ms_per_write = prng_below(prng, 4) * prng_below(prng, 200);
            scene_mount(scene, (struct client_options){.order = prng_below(prng, 2),
                                                       .first_fit = prng_percent(prng, 30),
                                                       .discard = prng_percent(prng, 20),
                                                       .cache_bytes = prng_below(prng, 2) * MIB});
            for (unsigned burst = 0; burst < 10; burst++) {
                workload_run(&workload, scene->client, 25);
                if (round > 0)
                    expect_sound(&scene->card, WHILE_RUNNING);
            }
            scene_stop_and_compare(scene);
            workload_expect_all(&workload, &scene->card);
            rig_lose_nvram(&scene->rig);
            scene_open(scene);
            CHECK(scene_status(scene).recovery == FTL_RECOVERY_NONE);
            workload_expect_all(&workload, &scene->volume);
        }
        workload_free(&workload);
        scene_free(scene);
    }
}

Test(publish, mtools_reads_the_volumes_tree_from_the_bare_card)
{
    struct workload workload = {.prng = {1}, .plain_names = true};
    struct scene *scene =
        scene_new_mounted((struct rig_shape){.volume_bytes = PORTABLE_VOLUME_BYTES}, 512);
    scene->ms_per_write = 100;
    workload_run(&workload, scene->client, 400);
    scene_stop_and_compare(scene);
    workload_expect_all(&workload, &scene->card);
    expect_mtools_agrees(&scene->card);
    workload_free(&workload);
    scene_free(scene);
}

Test(publish, many_small_files_and_a_deep_tree_all_show)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 1024);
    char path[256] = "";
    for (unsigned depth = 0; depth < 100; depth++)
        memcpy(path + 2 * depth, "/D", 3);
    struct sample deep = {memory_string(path), 5000, 1};
    put_sample(scene->client, deep);
    scene->ms_per_write = 5;
    for (unsigned i = 0; i < 1500; i++) {
        snprintf(path, sizeof path, "/log/%u/reading %u.csv", i % 3, i);
        put_sample(scene->client, (struct sample){path, i, i});
    }
    scene_stop_and_compare(scene);
    expect_sample(&scene->card, deep);
    free((char *)deep.path);
    scene_free(scene);
}

Test(publish, a_clip_in_progress_is_on_the_card_within_ten_seconds)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){.nvram_bytes = 4 * MIB}, 4096);
    struct sample clip = {"/DCIM/Clip 1.mp4", 1, 1};
    struct client_node *file = put_sample(scene->client, clip);
    const uint32_t bytes_per_second = 9000;
    OK(client_sync(scene->client));
    for (uint32_t second = 1; second <= 40; second++) {
        clip.size_bytes = second * bytes_per_second;
        OK(grow_sample(scene->client, file, clip));
        OK(client_fsync(scene->client, file));
        scene_wait(scene, SECONDS);
        if (second < 10)
            continue;
        uint32_t due = round_down32((second - 9) * bytes_per_second, scene->rig.options.page_bytes);
        in_case("second %u", second);
        CHECK(has_path(&scene->card, clip.path));
        CHECK(count_copies(&scene->card, (struct sample){NULL, due, clip.tag}) == 1);
        expect_sound(&scene->card, WHILE_RUNNING);
    }
    scene_free(scene);
}

/* The old tree lives on, in the same FAT, until the first publish has switched the boot sector. */
Test(publish, a_new_file_that_is_rewritten_every_second_is_on_the_card_within_ten_seconds)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){.nvram_bytes = 4 * MIB}, 4096);
    scene_wait(scene, PUBLISH_MS);
    struct sample version = {"/INDEX.DAT", 40000, 1};
    struct client_node *file = put_sample(scene->client, version);
    OK(client_fsync(scene->client, file));
    for (unsigned second = 0; second < PUBLISH_MS / SECONDS; second++) {
        scene_wait(scene, SECONDS);
        version.tag++;
        uint8_t *bytes = sample_bytes(version);
        OK(client_overwrite(scene->client, file, bytes, version.size_bytes, 0));
        OK(client_fsync(scene->client, file));
        free(bytes);
    }
    unsigned copies = 0;
    for (version.size_bytes -= 8192; version.tag > 0; version.tag--)
        copies += count_copies(&scene->card, version);
    CHECK(copies == 1);
    scene_free(scene);
}

Test(publish, just_after_a_start_no_chain_runs_into_a_file_of_the_cards_old_tree)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
    const struct sample joined = {"/A", 2 * 8192, 1};
    struct audit before, volume, after;
    uint8_t size[4];
    put_sample(scene->client, (struct sample){"/A", 8192, 1});
    put_sample(scene->client, (struct sample){"/B", 8192, 2});
    scene_stop(scene);
    OK(audit_open(&before, &scene->card));
    scene_open(scene);
    scene_mount(scene, (struct client_options){.first_fit = true});
    OK(client_remove(scene->client, client_find(scene->client, "/B")));
    OK(client_fallocate(scene->client, client_find(scene->client, "/A"), joined.size_bytes));
    OK(client_sync(scene->client));
    OK(audit_open(&volume, &scene->volume));
    store32(size, joined.size_bytes);
    OK(scene->volume.write(scene, size, sizeof size, audit_find(&volume, "/A")->entry + 28));
    scene_wait(scene, SECONDS);
    expect_same_tree(&scene->volume, &scene->card);
    OK(audit_open(&after, &scene->card));
    CHECK(runs_locate(&audit_find(&after, "/A")->clusters, &after.layout, 8192, NULL) !=
          runs_locate(&audit_find(&before, "/B")->clusters, &before.layout, 0, NULL));
    audit_free(&before);
    audit_free(&volume);
    audit_free(&after);
    scene_free(scene);
}

Test(publish, a_reformat_under_a_running_engine_shows_on_the_card)
{
    static const struct mkfs_options formats[] = {
        {.cluster_bytes = 4096, .label = "FIRST"},
        {.cluster_bytes = 4096, .label = "SAME AGAIN"},
        {.cluster_bytes = 512, .table = MKFS_MBR, .serial = 2},
        {.cluster_bytes = 32768, .table = MKFS_GPT, .serial = 3},
        {.cluster_bytes = 2048, .fat_count = 1, .serial = 4},
    };
    struct scene *scene = scene_new((struct rig_shape){.volume_bytes = 4 * MIB});
    scene_open(scene);
    scene->ms_per_write = 50;
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        struct workload workload = {.prng = {i}};
        in_case("format %zu", i);
        OK(mkfs(&scene->volume, &formats[i]));
        scene_mount(scene, (struct client_options){0});
        workload_run(&workload, scene->client, 250);
        scene_unmount(scene);
        scene_expect_understood(scene);
        CHECK(scene_status(scene).cluster_bytes == formats[i].cluster_bytes);
        workload_expect_all(&workload, &scene->volume);
        scene_stop_and_compare(scene);
        scene_open(scene);
        workload_expect_all(&workload, &scene->volume);
        workload_free(&workload);
    }
    scene_free(scene);
}

Test(publish, a_volume_that_stops_being_fat32_shows_no_files)
{
    struct scene *scene = scene_new((struct rig_shape){0});
    scene_open(scene);
    make_undamaged(&scene->volume);
    scene_wait(scene, PUBLISH_MS);
    CHECK(has_path(&scene->card, victim.path));
    OK(scene->volume.trim(scene, 4096, 0));
    scene_wait(scene, PUBLISH_MS);
    CHECK(scene_status(scene).opaque_reason);
    scene_stop(scene);
    expect_clean(&scene->card);
    CHECK(!has_path(&scene->card, "/DCIM"));
    scene_open(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}

Test(publish, the_engines_own_format_passes_fsck_and_takes_files)
{
    struct scene *scene = scene_new((struct rig_shape){.volume_bytes = PORTABLE_VOLUME_BYTES});
    scene_open(scene);
    OK(ftl_make_filesystem(scene->rig.ftl, FS_FAT32, false));
    expect_clean(&scene->volume);
    scene_mount(scene, (struct client_options){0});
    put_sample(scene->client, victim);
    scene_stop_and_compare(scene);
    expect_mtools_agrees(&scene->card);
    scene_free(scene);
}

/* Every page up to the data area that holds anything, and every page of a directory. */
static bool is_metadata_page(const struct audit *audit, uint64_t offset, uint32_t page_bytes)
{
    uint8_t page[CARD_MAX_PAGE_BYTES];
    OK(audit->disk.read(audit->disk.context, page, page_bytes, offset));
    if (offset < audit->layout.data)
        return !bytes_zero(page, page_bytes) || offset >= audit->layout.fat;
    ARRAY_EACH (file, &audit->files)
        ARRAY_EACH (run, &file->clusters)
            if (file->is_directory &&
                layout_cluster(&audit->layout, run->first) < offset + page_bytes &&
                layout_cluster(&audit->layout, run->first + run->count) > offset)
                return true;
    return false;
}

static void expect_recovery_from_garbled_page(const struct scene *original,
                                              const struct workload *workload, uint64_t offset)
{
    const struct nvram *nvram = &original->rig.nvram.nvram;
    struct scene *scene = scene_new((struct rig_shape){
        .card_bytes = original->card.size_bytes, .nvram_bytes = nvram->size_bytes, .seed = 2});
    uint8_t page[CARD_MAX_PAGE_BYTES];
    sparse_free(&scene->rig.card.bytes);
    sparse_clone(&scene->rig.card.bytes, &original->rig.card.bytes);
    memcpy(scene->rig.nvram.nvram.bytes, nvram->bytes, nvram->size_bytes);
    prng_fill(&(struct prng){offset}, page, scene->rig.options.page_bytes);
    sparse_write(&scene->rig.card.bytes, page, scene->rig.options.page_bytes, offset);
    in_case("page at %llu", (unsigned long long)offset);
    scene_open(scene);
    workload_expect_all(workload, &scene->volume);
    scene_stop(scene);
    expect_sound(&scene->card, 0);
    workload_expect_all(workload, &scene->card);
    scene_free(scene);
}

static void garble_each_page(bool kills, bool loses_nvram)
{
    struct workload workload = {.prng = {3}};
    struct scene *scene = scene_new_mounted((struct rig_shape){.volume_bytes = 2 * MIB}, 1024);
    uint32_t page_bytes = scene->rig.options.page_bytes;
    struct audit audit;
    unsigned pages = 0;
    scene->ms_per_write = 100;
    workload_run(&workload, scene->client, 200);
    scene_unmount(scene);
    if (kills)
        scene_kill(scene);
    else
        scene_stop(scene);
    if (loses_nvram)
        rig_lose_nvram(&scene->rig);
    OK(audit_open(&audit, &scene->card));
    for (uint64_t offset = 0; offset + page_bytes <= scene->card.size_bytes; offset += page_bytes) {
        if (is_metadata_page(&audit, offset, page_bytes)) {
            expect_recovery_from_garbled_page(scene, &workload, offset);
            pages++;
        }
    }
    CHECK(pages >= 10);
    audit_free(&audit);
    workload_free(&workload);
    scene_free(scene);
}

Test(garbled, any_one_metadata_page_is_rebuilt_after_a_clean_stop_with_no_nvram)
{
    garble_each_page(false, true);
}

Test(garbled, any_one_metadata_page_is_rebuilt_after_a_kill)
{
    garble_each_page(true, false);
}

Test(publish, an_overwrite_that_nothing_follows_is_on_the_card_after_five_minutes)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
    struct client_node *file = put_sample(scene->client, (struct sample){"/DB.BIN", 100000, 1});

    OK(client_sync(scene->client));
    scene_wait(scene, 400 * SECONDS);
    OK(client_overwrite(scene->client, file, "changed", 7, 50000));
    OK(client_sync(scene->client));
    scene_wait(scene, 300 * SECONDS + PUBLISH_MS);
    expect_same_tree(&scene->card, &scene->volume);
    scene_free(scene);
}
