/* Promise 4: after a crash the volume is clean, and every fsynced byte is in a file. */
#include <criterion/criterion.h>
#include <errno.h>

#include "tests/support/fields.h"
#include "tests/unit/damage.h"
#include "tests/unit/scene.h"
#include "tests/unit/volumes.h"

static const struct rig_shape small = {.volume_bytes = 2 * MIB};

static struct scene *damaged_scene(const struct damage *damage, uint64_t pause_ms)
{
    struct scene *scene = scene_new(small);
    in_case("%s, with pauses of %u ms", damage->name, (unsigned)pause_ms);
    scene_open(scene);
    make_undamaged(&scene->volume);
    scene_wait(scene, pause_ms);
    inflict(damage, &scene->volume);
    scene_wait(scene, pause_ms);
    return scene;
}

Test(repair, mends_each_kind_of_damage_and_logs_each_change)
{
    for (size_t i = 0; i < 2 * damage_count; i++) {
        struct scene *scene = damaged_scene(&damages[i / 2], i % 2 * 2 * PUBLISH_MS);
        scene_crash(scene);
        expect_mended(&damages[i / 2], &scene->volume);
        struct ftl_status status = scene_status(scene);
        CHECK(status.recovery == FTL_RECOVERY_REPLAYED && !status.opaque_reason);
        CHECK(status.repairs > 0 && scene->rig.messages.notices >= status.repairs);
        scene_crash(scene);
        REQUIRE(scene_status(scene).repairs == 0, "again: %s", scene->rig.messages.text);
        scene_stop_and_compare(scene);
        scene_free(scene);
    }
}

Test(repair, recover_exact_and_a_clean_restart_change_no_byte_of_a_damaged_volume)
{
    for (size_t i = 0; i < damage_count; i++) {
        struct scene *scene = damaged_scene(&damages[i], PUBLISH_MS);
        scene_stop(scene);
        expect_clean(&scene->card);
        scene_open(scene);
        expect_bytes(&scene->volume, &scene->shadow);
        scene->rig.options.recover_exact = true;
        poke32(&scene->volume, MIB, 1);
        scene_crash(scene);
        expect_bytes(&scene->volume, &scene->shadow);
        CHECK(scene_status(scene).repairs == 0);
        scene_free(scene);
    }
}

/* The operations in Table 2 of Kim and Yu's HFAT paper. `kept_bytes` are the victim's. */
struct operation {
    const char *name;
    int (*run)(struct client *client, struct client_node *file);
    uint32_t kept_bytes;
};

#define WHOLE UINT32_MAX

static int do_create(struct client *client, struct client_node *file)
{
    char path[300] = "/DCIM/100MEDIA/";
    memset(path + strlen(path), 'n', 250);
    return client_create(client, path, &file) ?: client_fsync(client, file);
}

static int do_write(struct client *client, struct client_node *file)
{
    return grow_sample(client, file, (struct sample){NULL, 300000, victim.tag});
}

static int do_close(struct client *client, struct client_node *file)
{
    return do_write(client, file) ?: client_fsync(client, file);
}

static int do_remove(struct client *client, struct client_node *file)
{
    return client_remove(client, file);
}

static int do_mkdir(struct client *client, struct client_node *file)
{
    return client_mkdir(client, "/DCIM/New folder")
               ?: client_create(client, "/DCIM/New folder/A", &file) ?: client_fsync(client, file);
}

static int do_rmdir(struct client *client, struct client_node *file)
{
    (void)file;
    return client_remove(client, client_find(client, "/DCIM/Empty"));
}

static int do_rename(struct client *client, struct client_node *file)
{
    struct client_node *folder = file->parent;
    return client_rename(client, file, "/DCIM/Empty/Locked clip.mp4")
               ?: client_fsync(client, file) ?: client_rename(client, file->parent, "/Moved")
               ?: client_fsync(client, folder);
}

static int do_setattr(struct client *client, struct client_node *file)
{
    return client_setattr(client, file, 0x01, 0x50210000);
}

static int do_truncate(struct client *client, struct client_node *file)
{
    return client_truncate(client, file, 5000);
}

/* Returns whether the operation was cut short. */
static bool cut_operation(const struct operation *operation, enum client_order order,
                          uint64_t writes)
{
    struct scene *scene = scene_new(small);
    in_case("%s in order %d, after %u writes", operation->name, order, (unsigned)writes);
    scene_open(scene);
    make_undamaged(&scene->volume);
    scene_mount(scene, (struct client_options){.order = order});
    OK(client_mkdir(scene->client, "/DCIM/Empty"));
    OK(client_sync(scene->client));
    scene_wait(scene, writes % 2 * PUBLISH_MS);
    scene->writes_to_cut = writes;
    int error = operation->run(scene->client, client_find(scene->client, victim.path))
                    ?: client_sync(scene->client);
    CHECK(!error || error == -ECANCELED);
    scene_crash(scene);
    expect_mended(&(struct damage){.kept_bytes = min32(operation->kept_bytes, victim.size_bytes)},
                  &scene->volume);
    scene_free(scene);
    return error;
}

Test(repair, each_of_the_nine_operations_may_be_cut_after_any_write)
{
    static const struct operation operations[] = {
        {"create", do_create, WHOLE},    {"write", do_write, WHOLE},
        {"close", do_close, WHOLE},      {"remove", do_remove, 0},
        {"mkdir", do_mkdir, WHOLE},      {"rmdir", do_rmdir, WHOLE},
        {"rename", do_rename, WHOLE},    {"set attribute", do_setattr, WHOLE},
        {"truncate", do_truncate, 5000},
    };
    for (size_t i = 0; i < 2 * COUNT_OF(operations); i++) {
        uint64_t writes = 0;
        while (cut_operation(&operations[i / 2], i % 2, writes))
            writes++;
        CHECK(writes > 0);
    }
}

Test(repair, a_deleted_files_entry_does_not_claim_the_file_that_took_its_clusters)
{
    const struct sample old = {"/OLD/CLIP.MP4", 50000, 1};
    const struct sample new = {"/NEW/CLIP.MP4", 30000, 2};
    for (uint64_t pause_ms = 0; pause_ms <= PUBLISH_MS; pause_ms += PUBLISH_MS) {
        struct scene *scene = scene_new_mounted(small, 2048);
        scene_unmount(scene);
        scene_mount(scene, (struct client_options){.first_fit = true});
        OK(client_mkdir(scene->client, "/NEW"));
        struct client_node *file = put_sample(scene->client, old);
        uint32_t first = runs_first(&file->clusters);
        OK(client_sync(scene->client));
        scene_wait(scene, pause_ms);
        OK(client_remove(scene->client, file));
        CHECK(runs_first(&put_sample(scene->client, new)->clusters) == first);
        CHECK(has_path(&scene->volume, old.path));
        scene_wait(scene, pause_ms);
        scene_crash(scene);
        expect_clean(&scene->volume);
        expect_sample(&scene->volume, new);
        CHECK(!has_path(&scene->volume, old.path));
        scene_free(scene);
    }
}

Test(repair, a_new_file_never_shows_a_deleted_files_bytes)
{
    const struct sample old = {"/OLD.MP4", 50000, 1};
    for (unsigned way = 0; way < 4; way++) {
        struct scene *scene = scene_new_mounted(small, 2048);
        struct client_node *file;
        in_case("way %u", way);
        scene_unmount(scene);
        scene_mount(scene, (struct client_options){.first_fit = true, .cache_bytes = MIB});
        file = put_sample(scene->client, old);
        scene_wait(scene, SECONDS);
        OK(client_remove(scene->client, file));
        OK(client_sync(scene->client));
        scene_wait(scene, way / 2 * SECONDS);
        /* Either way a chain reaches the disk over the old bytes, and no new data does. */
        OK(client_create(scene->client, "/NEW.MP4", &file));
        if (way % 2)
            OK(client_fallocate(scene->client, file, old.size_bytes));
        else
            OK(grow_sample(scene->client, file, (struct sample){NULL, old.size_bytes, 2}));
        OK(client_fsync(scene->client, way % 2 ? file : file->parent));
        scene_crash(scene);
        expect_clean(&scene->volume);
        CHECK(count_copies(&scene->volume, (struct sample){NULL, SECTOR_BYTES, old.tag}) == 0);
        scene_free(scene);
    }
}

Test(repair, a_chain_that_lost_its_name_ends_where_its_file_did)
{
    struct scene *scene = scene_new_mounted(small, 2048);
    struct client_node *file = put_sample(scene->client, (struct sample){"/CLIP.MP4", 8192, 1});
    const uint8_t deleted = DIRENT_DELETED;
    struct audit audit;
    OK(client_truncate(scene->client, file, 6656));
    OK(client_sync(scene->client));
    OK(audit_open(&audit, &scene->volume));
    OK(scene->volume.write(scene, &deleted, 1, audit_find(&audit, "/CLIP.MP4")->entry));
    audit_free(&audit);
    scene_crash(scene);
    expect_sample(&scene->volume, (struct sample){"/FOUND.000/F0000000.CHK", 6656, 1});
    scene_free(scene);
}

/* The clip's data reaches the volume and its chain never does. Later, another chain runs over it.
 */
Test(repair, a_found_directory_that_was_wiped_gets_its_dots_before_it_gets_files)
{
    const struct sample lost = {"/LOST.MP4", 8192, 1};
    struct scene *scene = scene_new_mounted(small, 2048);
    struct audit audit;
    OK(client_mkdir(scene->client, "/FOUND.000"));
    put_sample(scene->client, lost);
    OK(client_sync(scene->client));
    OK(audit_open(&audit, &scene->volume));
    uint32_t found = runs_first(&audit_find(&audit, "/FOUND.000")->clusters);
    OK(scene->volume.trim(scene, 2048, layout_cluster(&audit.layout, found)));
    OK(scene->volume.trim(scene, 32, audit_find(&audit, lost.path)->entry));
    scene_crash(scene);
    expect_clean(&scene->volume);
    CHECK(count_copies(&scene->volume, lost) == 1);
    audit_free(&audit);
    scene_free(scene);
}

Test(repair, what_one_crash_left_in_no_file_is_kept_but_the_next_puts_it_in_none)
{
    for (int has_name = 0; has_name < 2; has_name++) {
        const struct sample lost = {"/LOST.MP4", 8192, 1};
        struct scene *scene = scene_new_mounted(small, 2048);
        struct client_node *file;
        struct audit audit;
        OK(client_create(scene->client, lost.path, &file));
        OK(grow_sample(scene->client, file, lost));
        uint32_t first = runs_first(&file->clusters);
        scene_crash(scene);
        scene_mount(scene, (struct client_options){.first_fit = true});
        OK(client_create(scene->client, "/NEW.MP4", &file));
        OK(client_fallocate(scene->client, file, lost.size_bytes));
        CHECK(runs_first(&file->clusters) == first);
        OK(client_fsync(scene->client, file));
        OK(audit_open(&audit, &scene->volume));
        if (!has_name)
            OK(scene->volume.trim(scene, 32, audit_find(&audit, "/NEW.MP4")->entry));
        scene_crash(scene);
        expect_clean(&scene->volume);
        CHECK(count_copies(&scene->volume, (struct sample){NULL, SECTOR_BYTES, lost.tag}) == 0);
        expect_range(&scene->volume, &scene->shadow, lost.size_bytes,
                     layout_cluster(&audit.layout, first));
        audit_free(&audit);
        scene_free(scene);
    }
}

Test(repair, a_clip_fsynced_in_a_folder_that_its_parent_never_listed_is_found)
{
    const struct sample clip = {"/2026/12/20/Front camera.mp4", 40000, 1};
    struct scene *scene = scene_new_mounted(small, 2048);
    put_sample(scene->client, clip);
    CHECK(count_copies(&scene->volume, clip) == 0);
    scene_crash(scene);
    expect_clean(&scene->volume);
    CHECK(count_copies(&scene->volume, clip) == 1 && has_path(&scene->volume, "/FOUND.000"));
    scene_expect_message(scene, "/FOUND.000");
    scene_free(scene);
}

static void crash_during_work(struct scene *scene, struct workload *workload,
                              const struct odd_volume *odd)
{
    scene->ms_per_write = prng_below(&workload->prng, 3) * prng_below(&workload->prng, 200);
    scene_mount(scene, odd->driver);
    workload_run(workload, scene->client, (unsigned)prng_between(&workload->prng, 20, 120));
    scene_crash(scene);
    expect_clean_for(odd, &scene->volume);
    workload_expect_synced(workload, &scene->volume);
}

Test(odd_volumes, each_is_understood_mended_and_published)
{
    EACH_SEED(seed, odd_volume_count)
    {
        const struct odd_volume *odd = &odd_volumes[seed % odd_volume_count];
        struct workload workload = {.prng = {seed}};
        struct scene *scene =
            scene_new((struct rig_shape){.volume_bytes = 5 * MIB, .unit_bytes = 128 * KIB});
        in_case("seed %u, %s", seed, odd->name);
        scene_open(scene);
        OK(mkfs(&scene->volume, &odd->format));
        for (unsigned round = 0; round < 3; round++)
            crash_during_work(scene, &workload, odd);
        scene_expect_understood(scene);
        scene_mount(scene, odd->driver);
        workload_run(&workload, scene->client, 100);
        scene_stop_and_compare(scene);
        workload_expect_all(&workload, &scene->card);
        workload_free(&workload);
        scene_free(scene);
    }
}

Test(limits, nesting_past_the_limit_makes_the_volume_opaque_and_keeps_its_bytes)
{
    char path[2 * 300 + 1] = "";
    struct scene *scene = scene_new_mounted(small, 512);
    for (unsigned depth = 0; depth < 300; depth++)
        memcpy(path + 2 * depth, "/D", 3);
    put_sample(scene->client, (struct sample){path, 3000, 1});
    scene_unmount(scene);
    scene_wait(scene, PUBLISH_MS);
    CHECK(scene_status(scene).opaque_reason);
    scene_crash(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}

Test(limits, an_absurd_boot_sector_makes_the_volume_opaque_and_keeps_its_bytes)
{
    static const uint32_t fields[][2] = {
        {BPB_SECTORS, UINT32_MAX}, {BPB_FAT_SECTORS, UINT32_MAX},
        {BPB_FAT_SECTORS, 0},      {BPB_ROOT, 0},
        {BPB_ROOT, LINK_END},      {BPB_SECTOR_BYTES, 0},
        {BPB_CLUSTER_SECTORS, 0},  {BPB_FLAGS, 0x8F},
    };
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        struct scene *scene = scene_new(small);
        in_case("field %u", fields[i][0]);
        scene_open(scene);
        make_undamaged(&scene->volume);
        scene_wait(scene, PUBLISH_MS);
        poke32(&scene->volume, fields[i][0], fields[i][1]);
        scene_wait(scene, PUBLISH_MS);
        CHECK(scene_status(scene).opaque_reason);
        scene_crash(scene);
        expect_bytes(&scene->volume, &scene->shadow);
        scene_free(scene);
    }
}

/* An fsync in the new directory writes neither its name nor the removal of the old file's. */
Test(repair, a_new_directory_takes_the_cluster_of_a_deleted_file_whose_entry_stayed)
{
    for (uint64_t pause_ms = 0; pause_ms <= 100000; pause_ms += 100000) {
        struct scene *scene = scene_new(small);
        struct audit audit;
        uint8_t entries[3][DIRENT_BYTES] = {".          ", "..         ", "CLIP       "};
        scene_open(scene);
        make_undamaged(&scene->volume);
        scene_wait(scene, pause_ms);
        OK(audit_open(&audit, &scene->volume));
        uint32_t cluster = runs_first(&audit_find(&audit, bystanders[1].path)->clusters);
        uint8_t bytes[DAMAGE_CLUSTER_BYTES] = {0};
        entries[0][DIRENT_ATTRIBUTES] = entries[1][DIRENT_ATTRIBUTES] = ATTR_DIRECTORY;
        dirent_set_cluster(entries[0], cluster);
        memcpy(bytes, entries, sizeof entries);
        OK(scene->volume.write(scene->volume.context, bytes, sizeof bytes,
                               layout_cluster(&audit.layout, cluster)));
        audit_free(&audit);
        scene_wait(scene, pause_ms);
        scene_crash(scene);
        expect_clean(&scene->volume);
        CHECK(has_path(&scene->volume, "/FOUND.000/D0000000/CLIP"));
        CHECK(!has_path(&scene->volume, bystanders[1].path));
        scene_free(scene);
    }
}
