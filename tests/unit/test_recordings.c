/* Recordings that are not one fast append: slow cameras, pre-allocated clips, and pools of files.
 */
#include <criterion/criterion.h>
#include <inttypes.h>
#include <stdio.h>

#include "ftl/handle.h"
#include "tests/unit/scene.h"

#define UNIT_BYTES (256 * KIB)
#define CLUSTER_BYTES 4096U
#define CAMERAS 4U

static struct scene *new_scene_with(bool is_fatfs, uint32_t cluster_bytes)
{
    struct scene *scene = scene_new((struct rig_shape){
        .volume_bytes = 64 * MIB, .unit_bytes = UNIT_BYTES, .nvram_bytes = 32 * UNIT_BYTES});

    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = cluster_bytes}));
    scene_mount(scene, (struct client_options){.order = is_fatfs ? CLIENT_FATFS : CLIENT_LINUX,
                                               .first_fit = is_fatfs});
    scene_wait(scene, PUBLISH_MS);
    return scene;
}

static struct scene *new_scene(bool is_fatfs)
{
    return new_scene_with(is_fatfs, CLUSTER_BYTES);
}

/* Overwrites a file from its start, and each second looks for what is ten seconds old. */
static void record_in_place(struct scene *scene, struct client_node *file, struct sample clip,
                            uint32_t bytes_per_second)
{
    uint8_t *bytes = sample_bytes(clip);
    uint32_t lag = PUBLISH_MS / SECONDS - 1;

    for (uint32_t second = 1; second * bytes_per_second <= clip.size_bytes; second++) {
        uint32_t at = (second - 1) * bytes_per_second;
        struct audit card;
        OK(client_overwrite(scene->client, file, bytes + at, bytes_per_second, at));
        OK(client_fsync(scene->client, file));
        scene_wait(scene, SECONDS);
        if (second <= lag)
            continue;
        in_case("%u bytes a second, second %u", bytes_per_second, second);
        OK(audit_open(&card, &scene->card));
        CHECK(audit_find(&card, clip.path));
        CHECK(file_begins_with(
            &card, audit_find(&card, clip.path), bytes,
            round_down32((second - lag) * bytes_per_second, scene->rig.options.page_bytes)));
        audit_free(&card);
    }
    free(bytes);
}

static const uint32_t paces[] = {300, 5000, 70000};

#define PACES (sizeof paces / sizeof *paces)

Test(recordings, a_clip_that_is_preallocated_over_a_deleted_one_shows_within_ten_seconds)
{
    for (const uint32_t *pace = paces; pace < paces + PACES; pace++) {
        struct scene *scene = new_scene(true);
        struct sample clip = {"/NEW.MP4", 40 * *pace, 2};
        struct client_node *file =
            put_sample(scene->client, (struct sample){"/OLD.MP4", clip.size_bytes / 2, 1});
        scene_wait(scene, PUBLISH_MS);
        OK(client_remove(scene->client, file));
        OK(client_create(scene->client, clip.path, &file));
        OK(client_extend(scene->client, file, clip.size_bytes));
        OK(client_fsync(scene->client, file));
        record_in_place(scene, file, clip, *pace);
        scene_stop_and_compare(scene);
        scene_free(scene);
    }
}

Test(recordings, a_preallocated_clip_that_pauses_in_its_first_sector_shows_within_ten_seconds)
{
    struct scene *scene = new_scene_with(true, SECTOR_BYTES);
    struct sample clip = {"/NEW.MP4", 64 * CLUSTER_BYTES, 1};
    uint8_t *bytes = sample_bytes(clip);
    uint32_t head = 336;
    uint32_t half = 32 * CLUSTER_BYTES;
    struct client_node *file;
    struct audit card;

    OK(client_create(scene->client, clip.path, &file));
    OK(client_extend(scene->client, file, clip.size_bytes));
    OK(client_overwrite(scene->client, file, bytes, head, 0));
    OK(client_fsync(scene->client, file));
    scene_wait(scene, 2 * PUBLISH_MS);
    OK(client_overwrite(scene->client, file, bytes + head, half, head));
    OK(client_fsync(scene->client, file));
    scene_wait(scene, PUBLISH_MS);
    OK(audit_open(&card, &scene->card));
    CHECK(file_begins_with(&card, audit_find(&card, clip.path), bytes, half));
    audit_free(&card);
    free(bytes);
    scene_free(scene);
}

Test(recordings, a_file_of_a_pool_shows_its_new_clip_within_ten_seconds_each_time_round)
{
    for (const uint32_t *pace = paces; pace < paces + PACES; pace++) {
        struct scene *scene = new_scene(true);
        struct sample clip = {"/0.MP4", 40 * *pace, 1};
        struct client_node *file = put_sample(scene->client, clip);
        scene_wait(scene, PUBLISH_MS);
        for (clip.tag = 2; clip.tag <= 3; clip.tag++) {
            clip.path = clip.tag == 2 ? "/1.MP4" : "/2.MP4";
            OK(client_rename(scene->client, file, clip.path));
            record_in_place(scene, file, clip, *pace);
        }
        scene_stop_and_compare(scene);
        scene_free(scene);
    }
}

/* Each camera makes a clip of `seconds`. Returns the most pieces that one has on the card. */
static size_t record_side_by_side(struct scene *scene, uint32_t seconds, uint32_t bytes_per_second,
                                  uint32_t *clips)
{
    char paths[CAMERAS][16];
    struct client_node *files[CAMERAS];
    uint8_t *bytes = sample_bytes((struct sample){NULL, bytes_per_second, *clips});
    struct audit card;
    size_t most = 0;

    for (size_t i = 0; i < CAMERAS; i++) {
        snprintf(paths[i], sizeof paths[i], "/%u.MP4", (*clips)++);
        OK(client_create(scene->client, paths[i], &files[i]));
    }
    for (uint32_t second = 0; second < seconds; second++) {
        for (size_t i = 0; i < CAMERAS; i++) {
            OK(client_append(scene->client, files[i], bytes, bytes_per_second));
            OK(client_fsync(scene->client, files[i]));
        }
        scene_wait(scene, SECONDS);
    }
    scene_wait(scene, 2 * PUBLISH_MS);
    OK(audit_open(&card, &scene->card));
    for (size_t i = 0; i < CAMERAS; i++) {
        most = max64(most, audit_find(&card, paths[i])->clusters.count);
        OK(client_remove(scene->client, files[i]));
    }
    OK(client_sync(scene->client));
    audit_free(&card);
    free(bytes);
    return most;
}

Test(recordings, cameras_share_a_lane_while_they_are_slow_and_part_when_they_are_fast)
{
    struct scene *scene = new_scene(false);
    uint32_t clips = 0;

    CHECK(record_side_by_side(scene, 60, UNIT_BYTES / 20, &clips) > 4);
    for (int i = 0; i < 4; i++)
        record_side_by_side(scene, 40, UNIT_BYTES / 3, &clips);
    size_t pieces = record_side_by_side(scene, 40, UNIT_BYTES / 3, &clips);
    REQUIRE(pieces <= 2, "a fast clip is in %zu pieces", pieces);
    scene_stop_and_compare(scene);
    scene_free(scene);
}

static void expect_on_card(struct scene *scene, const char *path, const uint8_t *bytes,
                           uint32_t length_bytes)
{
    struct audit card;

    OK(audit_open(&card, &scene->card));
    CHECK(audit_find(&card, path));
    CHECK(file_begins_with(&card, audit_find(&card, path), bytes, length_bytes));
    audit_free(&card);
}

/* Deletes a clip, and at once gives its clusters to a new one. */
static struct client_node *preallocate_over(struct scene *scene, struct sample old,
                                            const char *path)
{
    struct client_node *file = put_sample(scene->client, old);

    scene_wait(scene, 2 * PUBLISH_MS);
    OK(client_remove(scene->client, file));
    OK(client_sync(scene->client));
    OK(client_create(scene->client, path, &file));
    OK(client_extend(scene->client, file, old.size_bytes));
    OK(client_fsync(scene->client, file));
    return file;
}

Test(recordings, a_clip_that_is_preallocated_over_a_deleted_one_needs_no_publish_as_it_grows)
{
    struct scene *scene = new_scene(true);
    struct sample clip = {"/NEW.MP4", 90 * 32 * KIB, 2};
    struct client_node *file =
        preallocate_over(scene, (struct sample){"/OLD.MP4", clip.size_bytes, 1}, clip.path);
    uint64_t before = scene_status(scene).counters.publishes;

    record_in_place(scene, file, clip, 32 * KIB);
    uint64_t publishes = scene_status(scene).counters.publishes - before;
    REQUIRE(publishes <= 3, "it took %" PRIu64 " publishes", publishes);
    scene_stop_and_compare(scene);
    scene_free(scene);
}

Test(recordings, a_deleted_clip_that_is_listed_again_and_left_alone_shows_within_ten_seconds)
{
    struct scene *scene = new_scene(true);
    struct sample old = {"/OLD.MP4", 4 * UNIT_BYTES, 1};
    uint8_t *bytes = sample_bytes(old);

    preallocate_over(scene, old, "/BACK.MP4");
    scene_wait(scene, PUBLISH_MS);
    expect_on_card(scene, "/BACK.MP4", bytes, old.size_bytes);
    free(bytes);
    scene_free(scene);
}

Test(recordings, a_clip_that_is_patched_and_moved_is_never_cut_short_on_the_card)
{
    for (int is_fatfs = 0; is_fatfs < 2; is_fatfs++) {
        struct scene *scene = new_scene(is_fatfs);
        struct sample clip = {"/CLIP.MP4", SECTOR_BYTES, 1};
        uint8_t *bytes = sample_bytes(clip);
        struct client_node *file = put_sample(scene->client, clip);
        OK(client_mkdir(scene->client, "/KEPT"));
        OK(client_sync(scene->client));
        scene_wait(scene, 2 * PUBLISH_MS);
        OK(client_overwrite(scene->client, file, bytes, SECTOR_BYTES, 0));
        /* Housekeeping then sees it between its two names. */
        scene->ms_per_write = 250;
        OK(client_rename(scene->client, file, "/KEPT/CLIP.MP4"));
        OK(client_sync(scene->client));
        scene->ms_per_write = 0;
        /* Its first unit brings a publish forward. */
        put_sample(scene->client, (struct sample){"/NEXT.MP4", 2 * UNIT_BYTES, 2});
        scene_wait(scene, SECONDS);
        expect_on_card(scene, "/KEPT/CLIP.MP4", bytes, clip.size_bytes);
        free(bytes);
        scene_free(scene);
    }
}

static bool journal_is_beside_directories(struct scene *scene)
{
    const struct engine *engine = &scene->rig.ftl->engine;
    uint32_t unit = UNIT_BYTES / SECTOR_BYTES;
    struct audit card;
    uint64_t journal;

    OK(audit_open(&card, &scene->card));
    uint64_t root = layout_cluster(&card.layout, audit_find(&card, "")->clusters.items[0].first);
    audit_free(&card);
    CHECK(extents_get(&engine->checkpoint.frames.area, 0, &journal));
    return journal / unit == root / UNIT_BYTES;
}

Test(recordings, the_journal_stays_beside_the_directories_through_frequent_publishes_and_a_crash)
{
    struct scene *scene = new_scene(false);
    uint32_t clips = 0;

    for (int start = 0; start < 2; start++) {
        for (int i = 0; i < 4; i++) {
            record_side_by_side(scene, 60, UNIT_BYTES / 20, &clips);
            CHECK(journal_is_beside_directories(scene));
        }
        struct sample last = {start ? "/LAST1.MP4" : "/LAST0.MP4", UNIT_BYTES, clips};
        put_sample(scene->client, last);
        scene_crash(scene);
        expect_sample(&scene->volume, last);
        scene_mount(scene, (struct client_options){0});
    }
    scene_stop_and_compare(scene);
    scene_free(scene);
}
