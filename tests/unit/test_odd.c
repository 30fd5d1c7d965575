/* What cannot be understood costs only itself, and whatever the bare card leaves out is said. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "tests/support/fields.h"
#include "tests/unit/damage.h"
#include "tests/unit/scene.h"

#define JUNK_SLOTS 3
#define JUNK_BYTES (JUNK_SLOTS * DIRENT_BYTES)

static const struct rig_shape small = {.volume_bytes = 2 * MIB};

/* Where the slots after the last entry of a directory are. */
static uint64_t end_of(const struct disk *disk, const char *path)
{
    struct audit audit;
    uint64_t end = 0;

    REQUIRE(audit_open(&audit, disk) == 0, "no FAT32");
    size_t directory = (size_t)(audit_find(&audit, path) - audit.files.items);
    ARRAY_EACH (file, &audit.files)
        if (file->parent == directory && file->path[0])
            end = max64(end, file->entry + DIRENT_BYTES);
    audit_free(&audit);
    return end;
}

static void expect_every_sample(const struct disk *disk)
{
    expect_sample(disk, victim);
    expect_sample(disk, bystanders[0]);
    expect_sample(disk, bystanders[1]);
}

static struct scene *scene_with_slots(const char *directory, const uint8_t *slots, uint64_t *offset)
{
    struct scene *scene = scene_new(small);

    scene_open(scene);
    make_undamaged(&scene->volume);
    *offset = end_of(&scene->volume, directory);
    for (size_t at = 0; at < JUNK_BYTES; at += DIRENT_BYTES)
        poke(&scene->volume, *offset + at, slots + at, DIRENT_BYTES);
    scene_wait(scene, 2 * PUBLISH_MS);
    return scene;
}

static void expect_slots(struct scene *scene, const uint8_t *slots, uint64_t offset)
{
    uint8_t found[JUNK_BYTES];

    REQUIRE(ftl_read(scene->rig.ftl, found, sizeof found, offset) == 0, "a read failed");
    CHECK(memcmp(found, slots, sizeof found) == 0);
}

Test(odd, junk_slots_cost_no_file_outlive_a_repair_and_are_reported)
{
    static const char *const directories[] = {"", "/DCIM", "/DCIM/100MEDIA"};

    for (uint64_t seed = 0; seed < 12; seed++) {
        const char *directory = directories[seed % 3];
        struct prng prng = {seed};
        uint8_t junk[JUNK_BYTES];
        uint64_t offset;
        char said[100];
        in_case("junk %u in %s/", (unsigned)seed, directory);
        for (size_t i = 0; i < sizeof junk; i++)
            junk[i] = (uint8_t)(i % DIRENT_BYTES ? prng_next(&prng) : prng_between(&prng, 1, 0xE4));
        struct scene *scene = scene_with_slots(directory, junk, &offset);
        snprintf(said, sizeof said, "%d directory entries in %s,", JUNK_SLOTS,
                 *directory ? directory : "/");
        expect_every_sample(&scene->card);
        scene_expect_message(scene, said);
        scene_crash(scene);
        expect_slots(scene, junk, offset);
        expect_every_sample(&scene->volume);
        scene_stop(scene);
        expect_clean(&scene->card);
        expect_every_sample(&scene->card);
        scene->rig.options.purpose = FTL_INSPECT;
        scene_open(scene);
        CHECK(strstr(scene_status(scene).omissions, said));
        scene_free(scene);
    }
}

Test(odd, illegal_names_are_shown_and_left_alone)
{
    uint8_t slots[JUNK_BYTES] = {0};
    uint64_t offset;

    for (size_t i = 0; i < JUNK_SLOTS; i++)
        snprintf((char *)slots + i * DIRENT_BYTES, 13, "12:00:0%cCSV ", (char)('0' + i));
    struct scene *scene = scene_with_slots("/DCIM", slots, &offset);
    expect_every_sample(&scene->card);
    CHECK(has_path(&scene->card, "/DCIM/12:00:02.CSV"));
    CHECK(!scene_status(scene).omissions[0]);
    scene_crash(scene);
    expect_slots(scene, slots, offset);
    expect_every_sample(&scene->volume);
    scene_free(scene);
}

Test(odd, a_volume_that_turns_opaque_is_reported_once_and_so_is_its_return)
{
    struct scene *scene = scene_new(small);

    scene_open(scene);
    scene_wait(scene, 2 * PUBLISH_MS);
    make_undamaged(&scene->volume);
    scene_wait(scene, 2 * PUBLISH_MS);
    unsigned notices = scene->rig.messages.notices;
    CHECK(!messages_contain(&scene->rig.messages, "bare card"));
    poke32(&scene->volume, 11, 0);
    scene_wait(scene, 6 * PUBLISH_MS);
    scene_expect_message(scene,
                         "the bare card leaves out all that the volume holds, since it holds no");
    CHECK(scene->rig.messages.notices == notices + 1);
    make_undamaged(&scene->volume);
    scene_wait(scene, 2 * PUBLISH_MS);
    scene_expect_message(scene, "shows the whole volume again");
    scene_free(scene);
}

Test(odd, a_repair_with_nothing_in_flight_changes_no_file_of_a_copied_image)
{
    struct scene *scene = scene_new(small);
    struct sparse image;
    uint8_t chunk[64 * KIB];

    sparse_init(&image, small.volume_bytes);
    struct disk source = sparse_disk(&image);
    /* A used card has old bytes after each file's end. */
    memset(chunk, 'x', sizeof chunk);
    for (uint64_t offset = 0; offset < small.volume_bytes; offset += sizeof chunk)
        sparse_write(&image, chunk, sizeof chunk, offset);
    make_undamaged(&source);
    scene_open(scene);
    for (uint64_t offset = 0; offset < small.volume_bytes; offset += sizeof chunk) {
        sparse_read(&image, chunk, sizeof chunk, offset);
        REQUIRE(scene->volume.write(scene->volume.context, chunk, sizeof chunk, offset) == 0,
                "a write");
    }
    scene_crash(scene);
    CHECK(scene_status(scene).repairs == 0);
    expect_bytes(&scene->volume, &image);
    sparse_free(&image);
    scene_free(scene);
}

/* Each has a file of one cluster, and `names` more that are empty, until the volume is full. */
static struct scene *fill_with_directories(uint32_t cluster_bytes, unsigned names)
{
    struct scene *scene =
        scene_new_mounted((struct rig_shape){.volume_bytes = 16 * MIB}, cluster_bytes);
    char path[300];

    for (unsigned i = 0; client_free_bytes(scene->client) >= 4 * (uint64_t)cluster_bytes; i++) {
        size_t length = (size_t)sprintf(path, "/%u/%u/CLIP.MP4", i / 50, i);
        put_sample(scene->client, (struct sample){path, 100, i});
        memset(path + length, 'n', 240);
        for (unsigned name = 0; name < names; name++) {
            sprintf(path + length + 240, "%u", name);
            REQUIRE(client_create(scene->client, path, NULL) == 0, "create");
        }
    }
    return scene;
}

Test(odd, a_full_volume_of_directories_shows_them_all)
{
    struct scene *scene = fill_with_directories(16 * KIB, 0);

    scene_stop_and_compare(scene);
    scene_free(scene);
}

Test(odd, directories_too_full_to_copy_are_left_off_a_clean_card_and_reported)
{
    struct scene *scene = fill_with_directories(8 * KIB, 11);

    scene_stop(scene);
    scene_expect_message(scene, "leaves out some directories");
    expect_clean(&scene->card);
    scene->rig.options.purpose = FTL_INSPECT;
    scene_open(scene);
    CHECK(strstr(scene_status(scene).omissions, "some directories"));
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}
