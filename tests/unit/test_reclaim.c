/* Space comes back from deleted files, and from nothing else. */
#include <criterion/criterion.h>

#include "tests/unit/damage.h"
#include "tests/unit/scene.h"

static const struct rig_shape shape = {.volume_bytes = 4 * MIB};
static const struct sample clip = {"/DCIM/CLIP.MP4", MIB, 1};

/* Takes a clip to the card and deletes it. Returns how many bytes left the map. */
static uint64_t freed_by_deleting(struct scene *scene)
{
    struct client_node *file = put_sample(scene->client, clip);
    OK(client_sync(scene->client));
    scene_wait(scene, 3 * PUBLISH_MS);
    uint64_t before = scene_status(scene).mapped_bytes;
    OK(client_remove(scene->client, file));
    OK(client_sync(scene->client));
    scene_wait(scene, 600 * SECONDS);
    return before - min64(before, scene_status(scene).mapped_bytes);
}

Test(reclaim, a_deleted_files_space_comes_back_without_trim)
{
    struct scene *scene = scene_new_mounted(shape, 4096);
    CHECK(freed_by_deleting(scene) > clip.size_bytes * 9 / 10);
    scene_free(scene);
}

Test(reclaim, with_reclaim_trim_only_trim_frees_anything)
{
    for (int discard = 0; discard < 2; discard++) {
        struct scene *scene = scene_new(shape);
        scene->rig.options.reclaim_only_on_trim = true;
        scene_open(scene);
        OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 4096}));
        scene_mount(scene, (struct client_options){.discard = discard});
        CHECK((freed_by_deleting(scene) > clip.size_bytes * 9 / 10) == discard);
        scene_stop_and_compare(scene);
        scene_open(scene);
        expect_bytes(&scene->volume, &scene->shadow);
        scene_free(scene);
    }
}

/* Turns the card over several times, with raw writes to free clusters at the volume's end. */
static void churn(struct scene *scene)
{
    for (unsigned pass = 0; pass < 12; pass++) {
        uint8_t *noise = sample_bytes((struct sample){NULL, 2 * MIB, 100 + pass});
        OK(scene->volume.write(scene, noise, 2 * MIB, 2 * MIB));
        free(noise);
        scene_wait(scene, 60 * SECONDS);
    }
}

enum moment {
    BEFORE_ITS_FSYNC,
    AFTER_ITS_FSYNC,
    LONG_AFTER_ITS_FSYNC,
    MOMENTS
};

/* The FAT as it was when the old file had just been deleted lands on the new file's clusters. */
static void survive_stale_fat(enum moment moment, bool restarts)
{
    const struct sample new = {"/DCIM/NEW.MP4", 400000, 2};
    struct scene *scene = scene_new_mounted(shape, 4096);
    struct fat32_layout layout;
    struct client_node *file;
    in_case("moment %d, restarts %d", moment, restarts);
    scene->rig.options.recover_exact = true;
    scene_unmount(scene);
    scene_mount(scene, (struct client_options){.first_fit = true});
    struct client_node *old = put_sample(scene->client, clip);
    OK(client_sync(scene->client));
    scene_wait(scene, PUBLISH_MS);
    uint32_t first = runs_first(&old->clusters);
    OK(client_remove(scene->client, old));
    struct client *client = scene->client;
    OK(layout_find(&layout, &scene->volume));
    uint8_t *stale = layout_read_fat(&layout, &scene->volume, 0);
    memset(stale + 4 * first, 0, 4 * layout_clusters_for(&layout, clip.size_bytes));
    OK(client_create(client, new.path, &file));
    OK(grow_sample(client, file, new));
    CHECK(runs_first(&file->clusters) == first);
    if (moment != BEFORE_ITS_FSYNC)
        OK(client_fsync(client, file));
    scene_wait(scene, moment == LONG_AFTER_ITS_FSYNC ? 100 * SECONDS : 0);
    uint8_t *before = layout_read_fat(&layout, &scene->volume, 0);
    size_t fat_bytes = round_up(4 * (uint64_t)layout.cluster_end, SECTOR_BYTES);
    OK(scene->volume.write(scene, stale, fat_bytes, layout.fat));
    scene_wait(scene, PUBLISH_MS);
    if (restarts) {
        rig_kill(&scene->rig);
        scene_open(scene);
    }
    churn(scene);
    OK(scene->volume.write(scene, before, fat_bytes, layout.fat));
    scene_unmount(scene);
    expect_sample(&scene->volume, new);
    scene_stop_and_compare(scene);
    free(stale);
    free(before);
    scene_free(scene);
}

Test(reclaim, a_stale_fat_sector_never_costs_a_new_file_a_byte)
{
    for (unsigned i = 0; i < 2 * MOMENTS; i++)
        survive_stale_fat(i / 2, i % 2);
}

/*
 * A size that reaches over a deleted file's bytes is an undelete, or an entry that has come before
 * its data. Only time tells which. Returns whether a repair kept those bytes.
 */
static bool keeps_relisted_bytes(uint64_t chain_lead_ms, uint64_t listed_ms)
{
    struct scene *scene = scene_new(shape);
    struct client_node *file;
    struct audit audit;

    scene->rig.options.reclaim_only_on_trim = true;
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 4096}));
    scene_mount(scene, (struct client_options){.first_fit = true});
    CHECK(freed_by_deleting(scene) == 0);
    OK(client_create(scene->client, "/NEW.MP4", &file));
    OK(client_fallocate(scene->client, file, clip.size_bytes));
    OK(client_sync(scene->client));
    scene_wait(scene, chain_lead_ms);
    OK(audit_open(&audit, &scene->volume));
    poke32(&scene->volume, audit_find(&audit, "/NEW.MP4")->entry + 28, clip.size_bytes);
    audit_free(&audit);
    scene_wait(scene, listed_ms);
    scene_crash(scene);
    bool is_kept = count_copies(&scene->volume, clip) > 0;
    scene_free(scene);
    return is_kept;
}

Test(reclaim, a_new_size_over_long_deleted_bytes_does_not_show_them_after_a_crash)
{
    CHECK(!keeps_relisted_bytes(0, SECONDS));
    CHECK(!keeps_relisted_bytes(120 * SECONDS, SECONDS));
}

Test(reclaim, a_file_that_was_undeleted_a_minute_ago_survives_a_crash)
{
    CHECK(keeps_relisted_bytes(0, 62 * SECONDS));
}
