/* Which class a file falls in, and that classes keep to units of their own. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "tests/unit/scene.h"

#define UNIT_BYTES (64 * KIB)

static struct ftl_class_status class_named(struct scene *scene, const char *directory)
{
    struct ftl_status status = scene_status(scene);
    char names[FTL_MAX_CLASSES * (FTL_NAME_BYTES + 1) + 1] = "";
    size_t used = 0;
    for (size_t i = 0; i < status.class_count; i++) {
        if (!strcmp(status.classes[i].directory, directory))
            return status.classes[i];
        used +=
            (size_t)snprintf(names + used, sizeof names - used, " %s", status.classes[i].directory);
    }
    fail_at(__FILE__, __LINE__, "no class %s among%s", directory, names);
}

static void put_files(struct scene *scene, const char *const *paths, size_t count)
{
    for (size_t i = 0; i < count; i++)
        put_sample(scene->client, (struct sample){paths[i], 20000, i});
    OK(client_sync(scene->client));
    scene_wait(scene, 2 * PUBLISH_MS);
}

Test(classes, a_configured_directory_matches_whatever_its_case_and_slashes)
{
    static const char *const paths[] = {
        "/DCIM/NORMAL/A.MP4",   "/DCIM/NORMAL/20261220/B.MP4",
        "/DCIM/NORMALLY/C.MP4", "/ÉVÉNEMENTS/D.MP4",
        "/parking/E.MP4",       "/Парковка/F.MP4",
    };
    static const struct ftl_region regions[] = {{"dcim/Normal/", 40, 0},
                                                {"/événements", 20, 0},
                                                {"//PARKING//", 10, 0},
                                                {"ПАРКОВКА", 5, 0}};
    static const uint64_t files[] = {2, 1, 1, 1};
    struct scene *scene = scene_new((struct rig_shape){0});
    memcpy(scene->rig.options.regions, regions, sizeof regions);
    scene->rig.options.region_count = COUNT_OF(regions);
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 4096}));
    scene_mount(scene, (struct client_options){0});
    put_files(scene, paths, COUNT_OF(paths));
    struct ftl_status status = scene_status(scene);
    for (size_t i = 0; i < COUNT_OF(regions); i++) {
        uint64_t found = 0;
        for (size_t j = 0; j < status.class_count; j++)
            if (status.classes[j].target_percent == regions[i].percent)
                found += status.classes[j].files;
        REQUIRE(found == files[i], "%s has %u files", regions[i].directory, (unsigned)found);
    }
    scene_free(scene);
}

Test(classes, learnt_ones_drop_dates_and_numbers_and_outlive_a_restart)
{
    static const char *const paths[] = {"/record/20261220/14/A.MP4", "/record/20261221/09/B.MP4",
                                        "/record/2026-12-22/C.MP4", "/event/7/D.MP4"};
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
    put_files(scene, paths, COUNT_OF(paths));
    for (int round = 0; round < 2; round++) {
        struct ftl_class_status record = class_named(scene, "/record");
        CHECK(record.files == 3 && record.bytes == 60000 && record.target_percent == 0);
        CHECK(class_named(scene, "/event").files == 1);
        scene_stop(scene);
        scene_open(scene);
        scene_wait(scene, 2 * SECONDS);
    }
    scene_free(scene);
}

Test(classes, more_directories_than_classes_lose_no_file)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 2048);
    scene->ms_per_write = 200;
    for (unsigned i = 0; i < 2 * FTL_MAX_CLASSES; i++) {
        char path[32];
        snprintf(path, sizeof path, "/cam%c%c/CLIP", 'a' + i / 8, 'a' + i % 8);
        put_sample(scene->client, (struct sample){path, 70000, i});
        OK(client_sync(scene->client));
    }
    scene_wait(scene, PUBLISH_MS);
    struct ftl_status status = scene_status(scene);
    uint64_t files = 0;
    for (size_t i = 0; i < status.class_count; i++)
        files += status.classes[i].files;
    CHECK(files == 2 * FTL_MAX_CLASSES);
    scene_stop_and_compare(scene);
    scene_free(scene);
}

Test(classes, clips_that_interleave_in_the_volume_lie_apart_on_the_card)
{
    struct sample clips[] = {{"/front/A.MP4", 1, 1}, {"/rear/A.MP4", 1, 2}};
    struct client_node *files[2];
    struct scene *scene =
        scene_new_mounted((struct rig_shape){.unit_bytes = UNIT_BYTES, .nvram_bytes = MIB}, 4096);
    for (size_t i = 0; i < COUNT_OF(clips); i++)
        files[i] = put_sample(scene->client, clips[i]);
    OK(client_sync(scene->client));
    for (unsigned step = 0; step < 128; step++) {
        clips[step % 2].size_bytes = (step / 2 + 1) * 16384;
        OK(grow_sample(scene->client, files[step % 2], clips[step % 2]));
        OK(client_fsync(scene->client, files[step % 2]));
        scene_wait(scene, SECONDS / 4);
    }
    CHECK(files[0]->clusters.count >= 64);
    scene_stop_and_compare(scene);
    struct audit audit;
    OK(audit_open(&audit, &scene->card));
    const struct runs *front = &audit_find(&audit, clips[0].path)->clusters;
    const struct runs *rear = &audit_find(&audit, clips[1].path)->clusters;
    for (uint32_t a = 0; a < clips[0].size_bytes; a += 4096)
        for (uint32_t b = 0; b < clips[1].size_bytes; b += 4096)
            CHECK(runs_locate(front, &audit.layout, a, NULL) / UNIT_BYTES !=
                  runs_locate(rear, &audit.layout, b, NULL) / UNIT_BYTES);
    audit_free(&audit);
    scene_free(scene);
}
