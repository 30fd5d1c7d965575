/* Linux writes a change in pieces, some of them half a minute apart. None may cost a file. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "tests/unit/scene.h"

#define CLUSTER_BYTES 4096U

/* Long enough for a checkpoint, after which the log no longer tells what happened. */
#define FORGET_MS (400 * SECONDS)

static struct scene *first_fit_scene(bool is_exfat)
{
    struct scene *scene = scene_new((struct rig_shape){.nvram_bytes = 4 * MIB});

    scene_open(scene);
    OK(mkfs(&scene->volume,
            &(struct mkfs_options){.cluster_bytes = CLUSTER_BYTES, .exfat = is_exfat}));
    scene_mount(scene, (struct client_options){.first_fit = true});
    return scene;
}

/* Each takes one slot of a FAT32 directory. */
static void put_fillers(struct scene *scene, const char *directory, unsigned count)
{
    char path[64];

    for (unsigned i = 0; i < count; i++) {
        snprintf(path, sizeof path, "%s/%u.TXT", directory, i);
        put_sample(scene->client, (struct sample){path, 10, 100 + i});
    }
}

static void record_on(struct scene *scene, struct sample *clip, unsigned seconds)
{
    struct client_node *file = client_find(scene->client, clip->path);

    for (; seconds > 0; seconds--) {
        clip->size_bytes += 70000;
        OK(grow_sample(scene->client, file, *clip));
        OK(client_fsync(scene->client, file));
        scene_wait(scene, SECONDS);
    }
}

Test(order, the_start_of_a_long_name_is_on_the_card_ten_seconds_after_it_comes)
{
    struct scene *scene = first_fit_scene(false);
    struct sample clip = {"/CLIPS/CLIP.MP4", 1, 1};
    const struct sample note = {"/NOTES/A name that needs several slots.txt", 100, 2};

    put_fillers(scene, "/NOTES", 13);
    put_sample(scene->client, clip);
    OK(client_sync(scene->client));
    record_on(scene, &clip, 12);
    put_sample(scene->client, note);
    record_on(scene, &clip, 12);
    CHECK(!has_path(&scene->volume, note.path));
    OK(client_sync(scene->client));
    record_on(scene, &clip, 10);
    expect_sample(&scene->card, note);
    scene_free(scene);
}

Test(order, a_file_grows_on_through_the_cluster_of_a_directory_whose_entry_stayed)
{
    struct scene *scene = first_fit_scene(false);
    struct sample clip = {"/A/CLIP.MP4", CLUSTER_BYTES, 1};
    struct client_node *file = put_sample(scene->client, clip);
    struct client_node *other = put_sample(scene->client, (struct sample){"/B/LOG.TXT", 10, 2});

    OK(client_mkdir(scene->client, "/EMPTY"));
    OK(client_sync(scene->client));
    scene_wait(scene, PUBLISH_MS);
    OK(client_remove(scene->client, client_find(scene->client, "/EMPTY")));
    clip.size_bytes += 2 * CLUSTER_BYTES;
    OK(grow_sample(scene->client, file, clip));
    scene_wait(scene, SECONDS);
    OK(client_fsync(scene->client, other));
    scene_crash(scene);
    expect_clean(&scene->volume);
    expect_sample(&scene->volume, clip);
    CHECK(!has_path(&scene->volume, "/FOUND.000"));
    scene_free(scene);
}

/* The deleted file's links lead from the first heir through the second, for just three clusters. */
Test(order, stale_links_of_just_the_right_length_take_nothing_from_another_exfat_file)
{
    const struct sample second = {"/SECOND.MP4", 2 * CLUSTER_BYTES, 4};
    bool is_cut = true;

    for (uint64_t writes = 1; is_cut; writes++) {
        struct scene *scene = first_fit_scene(true);
        struct client_node *old =
            put_sample(scene->client, (struct sample){"/OLD.MP4", 2 * CLUSTER_BYTES, 1});
        in_case("a cut after %u writes", (unsigned)writes);
        put_sample(scene->client, (struct sample){"/GAP.TXT", 10, 2});
        OK(grow_sample(scene->client, old, (struct sample){NULL, 3 * CLUSTER_BYTES, 1}));
        OK(client_sync(scene->client));
        OK(client_remove(scene->client, old));
        struct client_node *first =
            put_sample(scene->client, (struct sample){"/FIRST.MP4", CLUSTER_BYTES, 3});
        put_sample(scene->client, second);
        OK(client_sync(scene->client));
        scene_wait(scene, PUBLISH_MS);
        scene->writes_to_cut = writes;
        is_cut = grow_sample(scene->client, first, (struct sample){NULL, 3 * CLUSTER_BYTES, 3}) ||
                 client_fsync(scene->client, first);
        scene_wait(scene, FORGET_MS);
        scene_crash(scene);
        expect_clean(&scene->volume);
        expect_sample(&scene->volume, second);
        scene_free(scene);
    }
}

/* The old entry lies before the new one, or after it. */
Test(order, of_two_entries_with_one_name_the_newer_keeps_it_through_a_pcs_visit)
{
    enum {
        READ_DATE = 18
    };
    const struct sample old = {"/DCIM/CAM0.TMP", 9000, 1};
    const struct sample new = {"/DCIM/CAM0.TMP", 5000, 2};

    for (unsigned is_first = 0; is_first < 2; is_first++) {
        struct scene *scene = first_fit_scene(false);
        struct audit audit;
        in_case("the old entry comes %s", is_first ? "first" : "last");
        put_fillers(scene, "/DCIM", is_first ? 0 : 20);
        struct client_node *file = put_sample(scene->client, old);
        put_fillers(scene, "/DCIM", is_first ? 20 : 0);
        OK(client_remove(scene->client,
                         client_find(scene->client, is_first ? "/DCIM/19.TXT" : "/DCIM/0.TXT")));
        OK(client_sync(scene->client));
        scene_wait(scene, PUBLISH_MS);
        OK(client_rename(scene->client, file, "/DONE.MP4"));
        if (is_first)
            OK(client_create(scene->client, "/DCIM/OTHER.TXT", NULL));
        struct client_node *newer =
            put_sample(scene->client, (struct sample){new.path, 100, new.tag});
        scene_wait(scene, PUBLISH_MS);
        OK(grow_sample(scene->client, newer, new));
        OK(client_fsync(scene->client, newer));
        scene_kill(scene);
        OK(audit_open(&audit, &scene->card));
        CHECK(audit.flaws & FLAW_BIT(FLAW_BAD_ENTRY));
        sparse_write(&scene->rig.card.bytes, "\x21\x60", 2,
                     audit_find(&audit, "/DCIM/5.TXT")->entry + READ_DATE);
        audit_free(&audit);
        scene_open(scene);
        CHECK(scene_status(scene).recovery == FTL_RECOVERY_ADOPTED);
        expect_clean(&scene->volume);
        expect_sample(&scene->volume, new);
        CHECK(count_copies(&scene->volume, old) == 1 && count_copies(&scene->volume, new) == 1);
        scene_free(scene);
    }
}
