/* Cards that a PC made or changed, and cards that have lost their NVRAM. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "tests/unit/damage.h"
#include "tests/unit/scene.h"
#include "tests/unit/tools.h"
#include "tests/unit/volumes.h"

static const struct sample clip = {"/DCIM/Clip before.mp4", 2 * MIB, 10};
static const struct sample recorded = {"/DCIM/Clip after.mp4", 300000, 11};
static const struct sample added = {"/Added on a PC.txt", 40000, 12};

static struct scene *plain_card(uint64_t card_bytes, const struct mkfs_options *format)
{
    struct scene *scene =
        scene_new((struct rig_shape){.card_bytes = card_bytes, .unit_bytes = 128 * KIB});
    if (format)
        OK(mkfs(&scene->card, format));
    return scene;
}

/* As a PC would, with the card in its reader. */
static void put_on_card(struct scene *scene, struct sample sample)
{
    struct client *client;
    OK(client_mount(&client, &scene->card, &(struct client_options){0}));
    put_sample(client, sample);
    OK(client_unmount(client));
}

static uint64_t place_on_card(struct scene *scene, const char *path)
{
    struct audit audit;
    OK(audit_open(&audit, &scene->card));
    uint64_t place = runs_locate(&audit_find(&audit, path)->clusters, &audit.layout, 0, NULL);
    audit_free(&audit);
    return place;
}

static void open_adopting(struct scene *scene)
{
    scene_open(scene);
    REQUIRE(scene_status(scene).recovery == FTL_RECOVERY_ADOPTED, "not adopted: %s",
            scene->rig.messages.text);
    CHECK(scene->rig.messages.notices > 0);
    expect_clean(&scene->volume);
}

/* The volume must have the tree that the card has now. */
static void adopt_exactly(struct scene *scene)
{
    struct sparse before;
    sparse_clone(&before, &scene->rig.card.bytes);
    struct disk card = sparse_disk(&before);
    open_adopting(scene);
    expect_same_tree(&card, &scene->volume);
    sparse_free(&before);
}

static void record_on(struct scene *scene)
{
    scene_mount(scene, (struct client_options){0});
    put_sample(scene->client, recorded);
    scene_stop_and_compare(scene);
}

Test(adopt, every_odd_card_is_served_with_its_files_in_place)
{
    EACH_SEED(seed, odd_volume_count)
    {
        const struct odd_volume *odd = &odd_volumes[seed % odd_volume_count];
        struct scene *scene = plain_card(16 * MIB, &odd->format);
        struct workload workload = {.prng = {seed}};
        struct client *client;
        struct fat32_layout before;
        struct fat32_layout after;
        in_case("seed %u, %s", seed, odd->name);
        OK(client_mount(&client, &scene->card, &odd->driver));
        workload_run(&workload, client, 100);
        put_sample(client, clip);
        OK(client_unmount(client));
        OK(layout_find(&before, &scene->card));
        uint64_t place = place_on_card(scene, clip.path);
        adopt_exactly(scene);
        CHECK(scene->rig.card.written_bytes < clip.size_bytes / 2);
        CHECK(place_on_card(scene, clip.path) == place);
        scene->ms_per_write = 50;
        scene_mount(scene, (struct client_options){0});
        workload_run(&workload, scene->client, 100);
        scene_stop_and_compare(scene);
        OK(layout_find(&after, &scene->card));
        CHECK(after.start == before.start && after.data == before.data && after.fat_count == 1);
        expect_sample(&scene->card, clip);
        /* Only the cleaner may move it later. */
        scene_open(scene);
        CHECK(place_on_card(scene, clip.path) == place ||
              scene_status(scene).counters.cleaned_bytes > 0);
        workload_free(&workload);
        scene_free(scene);
    }
}

Test(adopt, a_used_card_is_recorded_on_edited_with_mtools_and_served_again)
{
    const struct sample doomed = {"/DCIM/OLD.MP4", 100000, 13};
    for (int has_table = 0; has_table < 2; has_table++) {
        struct scene *scene =
            plain_card(PORTABLE_VOLUME_BYTES + 2 * MIB,
                       &(struct mkfs_options){.table = MKFS_MBR, .start_sector = 63});
        const char *image = mtools_image(&scene->card);
        if (!has_table) {
            TOOL("mkfs.fat", "-I", "-F", "32", "-s", "1", "-n", "CAMERA", TOOL_IMAGE);
            image = TOOL_IMAGE;
        }
        TOOL("mmd", "-i", image, "::/DCIM");
        mtools_put(image, clip);
        mtools_put(image, doomed);
        tool_image_load(&scene->rig.card.bytes);
        adopt_exactly(scene);
        record_on(scene);
        image = mtools_image(&scene->card);
        mtools_put(image, added);
        TOOL("mdel", "-i", image, "::/DCIM/OLD.MP4");
        TOOL("mmove", "-i", image, "::/DCIM/Clip after.mp4", "::/Kept.mp4");
        tool_image_load(&scene->rig.card.bytes);
        adopt_exactly(scene);
        expect_sample(&scene->volume, clip);
        expect_sample(&scene->volume, added);
        expect_sample(&scene->volume,
                      (struct sample){"/Kept.mp4", recorded.size_bytes, recorded.tag});
        CHECK(!has_path(&scene->volume, doomed.path) && !has_path(&scene->volume, recorded.path));
        record_on(scene);
        expect_mtools_agrees(&scene->card);
        scene_free(scene);
    }
}

Test(adopt, an_adopted_volume_can_be_filled_to_its_last_cluster)
{
    struct scene *scene = plain_card(8 * MIB, &(struct mkfs_options){.cluster_bytes = 4096});
    put_on_card(scene, clip);
    adopt_exactly(scene);
    scene_mount(scene, (struct client_options){0});
    struct sample rest = {"/REST", (uint32_t)client_free_bytes(scene->client), 1};
    put_sample(scene->client, rest);
    scene_stop_and_compare(scene);
    expect_sample(&scene->card, rest);
    scene_open(scene);
    expect_sample(&scene->volume, clip);
    scene_free(scene);
}

Test(adopt, a_card_too_full_is_refused_with_an_amount_that_is_enough_to_free)
{
    struct scene *scene = plain_card(8 * MIB, &(struct mkfs_options){.cluster_bytes = 4096});
    struct sample big = {"/BIG", 8 * MIB - 200 * KIB, 1};
    struct client *client;
    put_on_card(scene, big);
    scene_expect_refusal(scene, "free ");
    char *unit;
    double amount = strtod(strstr(scene->rig.messages.text, "free ") + 5, &unit);
    REQUIRE(amount > 0 && strchr("KM", unit[1]), "no amount in: %s", scene->rig.messages.text);
    big.size_bytes -= (uint32_t)(amount * (unit[1] == 'M' ? 1 << 20 : 1 << 10));
    OK(client_mount(&client, &scene->card, &(struct client_options){0}));
    OK(client_truncate(client, client_find(client, big.path), big.size_bytes));
    OK(client_unmount(client));
    adopt_exactly(scene);
    scene_free(scene);
}

Test(adopt, a_damaged_card_is_adopted_only_if_that_loses_nothing)
{
    for (size_t i = 0; i < damage_count; i++) {
        struct scene *scene = plain_card(8 * MIB, NULL);
        struct damage damage = damages[i];
        in_case("%s", damage.name);
        make_undamaged(&scene->card);
        inflict(&damage, &scene->card);
        if (damage.flaw == FLAW_CROSS_LINK || damage.flaw == FLAW_BROKEN_CHAIN) {
            if (rig_open(&scene->rig) < 0) {
                scene_expect_refusal(scene, "/DCIM");
                scene_free(scene);
                continue;
            }
            scene_stop(scene);
        }
        scene_open(scene);
        expect_clean(&scene->volume);
        if (damage.flaw == FLAW_LONG_CHAIN)
            CHECK(has_path(&scene->volume, "/FOUND.000"));
        else
            damage.kept_bytes = victim.size_bytes;
        expect_mended(&damage, &scene->volume);
        record_on(scene);
        scene_free(scene);
    }
}

Test(adopt, a_card_that_holds_something_else_is_refused)
{
    struct scene *scene = plain_card(8 * MIB, NULL);
    mtools_image(&scene->card);
    TOOL("mkfs.fat", "-F", "16", "-s", "1", TOOL_IMAGE);
    tool_image_load(&scene->rig.card.bytes);
    scene_expect_refusal(scene, "FAT16");
    sparse_zero(&scene->rig.card.bytes, MIB, 0);
    poke32(&scene->card, 8 * MIB - 4, 1);
    scene_expect_refusal(scene, "format --force");
    scene_free(scene);
}

/* A card of the engine's own making, running, with `clip` published. */
static struct scene *used_card(void)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){.nvram_bytes = MIB}, 4096);
    put_sample(scene->client, clip);
    OK(client_sync(scene->client));
    scene_wait(scene, 3 * PUBLISH_MS);
    return scene;
}

Test(readopt, a_pcs_edit_after_a_clean_stop_is_served)
{
    struct scene *scene = used_card();
    scene_stop(scene);
    put_on_card(scene, added);
    adopt_exactly(scene);
    CHECK(scene->rig.nvram.set_aside_count == 0);
    record_on(scene);
    scene_open(scene);
    CHECK(scene_status(scene).recovery == FTL_RECOVERY_NONE);
    scene_free(scene);
}

Test(readopt, a_pc_that_only_mounts_the_card_changes_nothing)
{
    struct scene *scene = used_card();
    struct client *client;
    scene_stop(scene);
    OK(client_mount(&client, &scene->card, &(struct client_options){0}));
    OK(client_unmount(client));
    scene_open(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}

Test(readopt, the_smallest_edit_is_seen)
{
    for (int renames = 0; renames < 2; renames++) {
        struct scene *scene = used_card();
        struct client *client;
        scene_stop(scene);
        OK(client_mount(&client, &scene->card, &(struct client_options){.order = CLIENT_FATFS}));
        struct client_node *file = client_find(client, clip.path);
        OK(renames ? client_rename(client, file, "/DCIM/B")
                   : client_setattr(client, file, 1, 33 << 16));
        OK(client_unmount(client));
        adopt_exactly(scene);
        scene_free(scene);
    }
}

Test(readopt, a_rename_on_a_page_that_was_just_published_is_not_taken_for_a_torn_write)
{
    struct scene *scene = used_card();
    struct client *client;
    scene_stop(scene);
    scene_open(scene);
    scene_wait(scene, PUBLISH_MS);
    scene_kill(scene);
    OK(client_mount(&client, &scene->card, &(struct client_options){.order = CLIENT_FATFS}));
    OK(client_rename(client, client_find(client, clip.path), "/DCIM/B"));
    OK(client_unmount(client));
    open_adopting(scene);
    expect_sample(&scene->volume, (struct sample){"/DCIM/B", clip.size_bytes, clip.tag});
    scene_free(scene);
}

Test(readopt, a_card_whose_nvram_vanished_comes_up_with_what_was_published)
{
    EACH_SEED(seed, 8)
    {
        struct workload workload = {.prng = {seed}};
        struct scene *scene = scene_new_mounted((struct rig_shape){0}, 512U << seed % 6);
        for (unsigned round = 0; round < 3; round++) {
            char path[32];
            snprintf(path, sizeof path, "/KEEP/CLIP%u", round);
            struct sample kept = {path, 32768 * (round + 1), round};
            put_sample(scene->client, kept);
            OK(client_sync(scene->client));
            scene_wait(scene, PUBLISH_MS);
            scene->ms_per_write = prng_below(&workload.prng, 200);
            workload_run(&workload, scene->client, 100);
            workload_free(&workload);
            scene_kill(scene);
            rig_lose_nvram(&scene->rig);
            open_adopting(scene);
            CHECK(has_path(&scene->volume, path) && count_copies(&scene->volume, kept) == 1);
            scene_mount(scene, (struct client_options){0});
        }
        scene_stop_and_compare(scene);
        scene_free(scene);
    }
}

Test(readopt, an_opaque_volume_whose_nvram_vanished_is_refused_with_the_way_out)
{
    struct scene *scene = scene_new((struct rig_shape){0});
    uint8_t *noise = sample_bytes(clip);
    scene_open(scene);
    OK(scene->volume.write(scene, noise, clip.size_bytes, 0));
    free(noise);
    scene_kill(scene);
    rig_lose_nvram(&scene->rig);
    scene_expect_refusal(scene, "fatftl check --repair");
    scene->rig.options.purpose = FTL_SALVAGE;
    scene_open(scene);
    CHECK(scene_status(scene).recovery == FTL_RECOVERY_SALVAGED);
    expect_range(&scene->volume, &scene->shadow,
                 clip.size_bytes - scene->rig.nvram.nvram.size_bytes, 0);
    scene_free(scene);
}

Test(readopt, a_card_that_a_pc_reformatted_is_served_as_the_pc_left_it)
{
    static const struct mkfs_options formats[] = {
        {.cluster_bytes = 4096, .serial = 7},
        {.cluster_bytes = 1024, .serial = 7, .reserved_sectors = 1024},
        {.cluster_bytes = 4096, .serial = 7, .table = MKFS_MBR, .start_sector = 2048},
    };
    for (size_t i = 0; i < 2 * COUNT_OF(formats); i++) {
        struct scene *scene = used_card();
        in_case("format %zu after a %s", i / 2, i % 2 ? "kill" : "stop");
        (i % 2 ? scene_kill : scene_stop)(scene);
        OK(mkfs(&scene->card, &formats[i / 2]));
        put_on_card(scene, added);
        scene->rig.options.size_bytes = 0;
        if (i % 2) {
            /* Nothing on the card says any more that those changes were for it. */
            scene_expect_refusal(scene, "another card");
            rig_lose_nvram(&scene->rig);
        }
        adopt_exactly(scene);
        record_on(scene);
        scene_open(scene);
        expect_sample(&scene->volume, added);
        scene_free(scene);
    }
}

Test(adopt, a_boot_sector_that_lacks_its_signature_gets_one)
{
    struct scene *scene = plain_card(16 * MIB, &(struct mkfs_options){.cluster_bytes = 4096});
    put_on_card(scene, added);
    sparse_zero(&scene->rig.card.bytes, 2, SECTOR_BYTES - 2);
    open_adopting(scene);
    scene_stop_and_compare(scene);
    expect_sample(&scene->card, added);
    scene_free(scene);
}
