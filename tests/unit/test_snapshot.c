/* A snapshot is clean, has what was fsynced, never changes, and yields to the recording. */
#include <criterion/criterion.h>
#include <errno.h>
#include <stdio.h>

#include "ftl/snapshot.h"
#include "tests/unit/scene.h"

#define BLOCK_BYTES (16 * KIB)

static const struct rig_shape shape = {.volume_bytes = 4 * MIB};

/* A snapshot, and the bytes that it had at first. */
struct held {
    struct snapshot *snapshot;
    struct disk disk;
    uint8_t *bytes;
};

static int read_snapshot(void *snapshot, void *buffer, size_t length_bytes, uint64_t offset)
{
    return snapshot_read(snapshot, buffer, length_bytes, offset);
}

static struct held hold(struct scene *scene)
{
    struct held held = {.bytes = memory_zeroed(scene->volume.size_bytes, 1)};
    uint64_t written_bytes = scene->rig.card.written_bytes;

    OK(snapshot_take(&held.snapshot, scene->rig.ftl));
    CHECK(scene->rig.card.written_bytes == written_bytes);
    held.disk = (struct disk){
        .read = read_snapshot, .context = held.snapshot, .size_bytes = scene->volume.size_bytes};
    OK(snapshot_read(held.snapshot, held.bytes, held.disk.size_bytes, 0));
    return held;
}

static void let_go(struct held *held)
{
    if (held->snapshot)
        snapshot_free(held->snapshot);
    free(held->bytes);
    *held = (struct held){0};
}

/* Every other block is as it was. */
static unsigned count_lost_blocks(const struct held *held)
{
    uint8_t block[BLOCK_BYTES];
    unsigned lost = 0;

    for (uint64_t offset = 0; offset < held->disk.size_bytes; offset += sizeof block) {
        int error = snapshot_read(held->snapshot, block, sizeof block, offset);
        REQUIRE(error == -EIO || (!error && !memcmp(block, held->bytes + offset, sizeof block)),
                "the snapshot has changed at %llu", (unsigned long long)offset);
        lost += error != 0;
    }
    return lost;
}

static void expect_holes_are_zeros(const struct held *held)
{
    bool is_hole;

    for (uint64_t offset = 0, length; offset < held->disk.size_bytes; offset += length) {
        length = snapshot_extent(held->snapshot, offset, &is_hole);
        CHECK(length > 0 && offset + length <= held->disk.size_bytes);
        CHECK(!is_hole || bytes_zero(held->bytes + offset, length));
    }
}

/* Judging a workload changes its record, so a copy is judged. */
static void expect_synced(const struct workload *workload, const struct disk *disk)
{
    struct workload copy = {0};

    ARRAY_EACH (file, &workload->files) {
        struct expected_file same = *file;
        same.path = memory_string(file->path);
        same.bytes = memory_zeroed(file->size_bytes + 1, 1);
        if (file->size_bytes)
            memcpy(same.bytes, file->bytes, file->size_bytes);
        ARRAY_PUSH(&copy.files, same);
    }
    workload_expect_synced(&copy, disk);
    workload_free(&copy);
}

/* The volume must not fill up: a repair needs a cluster for /FOUND.000. */
static void snapshot_a_workload(unsigned seed)
{
    struct workload workload = {.prng = {seed}};
    struct prng *prng = &workload.prng;
    struct scene *scene = scene_new((struct rig_shape){.volume_bytes = 4 * MIB, .seed = seed});
    struct held held[3] = {0};

    scene->rig.options.flush_to_card = prng_percent(prng, 50);
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 512U << prng_below(prng, 4),
                                                   .exfat = prng_percent(prng, 40)}));
    scene_mount(scene, (struct client_options){.order = seed % 3 ? CLIENT_LINUX : CLIENT_FATFS,
                                               .first_fit = seed % 2,
                                               .discard = seed % 5 == 0});
    scene->ms_per_write = prng_below(prng, 300);
    for (unsigned round = 0; round < 12; round++) {
        in_case("seed %u, round %u", seed, round);
        workload_run(&workload, scene->client, 1 + (unsigned)prng_below(prng, 80));
        struct held *next = &held[prng_below(prng, COUNT_OF(held))];
        let_go(next);
        *next = hold(scene);
        expect_sound(&next->disk, 0);
        expect_synced(&workload, &next->disk);
        expect_holes_are_zeros(next);
        scene_wait(scene, prng_percent(prng, 20) ? 400 * SECONDS : 0);
        for (size_t i = 0; i < COUNT_OF(held); i++)
            if (held[i].snapshot)
                count_lost_blocks(&held[i]);
    }
    for (size_t i = 0; i < COUNT_OF(held); i++)
        let_go(&held[i]);
    scene_unmount(scene);
    workload_expect_all(&workload, &scene->volume);
    scene_stop_and_compare(scene);
    workload_free(&workload);
    scene_free(scene);
}

/* SNAPSHOT_SEEDS=N runs more. */
Test(snapshot, at_any_moment_it_is_clean_has_what_was_fsynced_and_never_changes)
{
    const char *given = getenv("SNAPSHOT_SEEDS");
    unsigned seeds = given ? (unsigned)strtoul(given, NULL, 10) : 15;

    for (unsigned seed = 1; seed <= seeds; seed++)
        snapshot_a_workload(seed);
}

/* A loop recording: each clip replaces the one `kept` before it. */
static void record(struct scene *scene, unsigned first, unsigned count, unsigned kept)
{
    char path[32];

    for (unsigned number = first; number < first + count; number++) {
        snprintf(path, sizeof path, "/DCIM/%u.MP4", number - kept);
        if (client_find(scene->client, path))
            OK(client_remove(scene->client, client_find(scene->client, path)));
        snprintf(path, sizeof path, "/DCIM/%u.MP4", number);
        put_sample(scene->client, (struct sample){path, 250000, number});
        OK(client_sync(scene->client));
        scene_wait(scene, 70 * SECONDS);
    }
}

Test(snapshot, deleted_clips_stay_in_it_while_the_card_has_room)
{
    struct scene *scene = scene_new_mounted(shape, 4096);

    record(scene, 0, 3, 3);
    struct held held = hold(scene);
    expect_clean(&held.disk);
    record(scene, 3, 60, 3);
    CHECK(count_lost_blocks(&held) == 0);
    expect_sample(&held.disk, (struct sample){"/DCIM/0.MP4", 250000, 0});
    let_go(&held);
    scene_stop_and_compare(scene);
    scene_free(scene);
}

/* A clip's ends share their units with what was deleted, so the cleaner may have moved those. */
static void expect_whole_units(const struct disk *disk, struct sample sample)
{
    const size_t unit_bytes = 64 * KIB;
    size_t length = sample.size_bytes - 2 * unit_bytes;
    uint8_t *expected = sample_bytes(sample);
    uint8_t *found = memory_zeroed(length, 1);
    struct audit audit;

    OK(audit_open(&audit, disk));
    OK(audit_read(&audit, audit_find(&audit, sample.path), found, length, unit_bytes));
    CHECK(!memcmp(found, expected + unit_bytes, length));
    audit_free(&audit);
    free(found);
    free(expected);
}

Test(snapshot, on_a_full_card_it_loses_only_what_is_recorded_over)
{
    const struct sample locked = {"/LOCKED.MP4", 500000, 1000};
    struct scene *scene = scene_new_mounted(shape, 4096);

    put_sample(scene->client, locked);
    record(scene, 0, 14, 14);
    struct held held = hold(scene);
    record(scene, 14, 60, 14);
    CHECK(scene->rig.messages.errors == 0);
    CHECK(count_lost_blocks(&held) > 0);
    CHECK(scene->rig.messages.errors == 1);
    scene_expect_message(scene, "the recording needed the space");
    expect_whole_units(&held.disk, locked);
    let_go(&held);
    scene_stop_and_compare(scene);
    scene_free(scene);
}

Test(snapshot, an_opaque_volume_is_frozen_byte_for_byte_and_no_write_fails_for_it)
{
    for (unsigned seed = 1; seed <= 4; seed++) {
        struct scene *scene = scene_new((struct rig_shape){.volume_bytes = 2 * MIB, .seed = seed});
        struct prng prng = {seed};
        struct held held[4] = {0};
        uint8_t bytes[40000];
        unsigned lost = 0;
        in_case("seed %u", seed);
        scene->rig.options.flush_to_card = seed % 2;
        scene_open(scene);
        for (unsigned step = 1; step <= 3000; step++) {
            size_t length = (size_t)prng_between(&prng, 1, sizeof bytes);
            uint64_t offset = prng_below(&prng, scene->volume.size_bytes - length);
            /* A small change to many bytes becomes a delta. */
            OK(ftl_read(scene->rig.ftl, bytes, length, offset));
            prng_fill(&prng, bytes, prng_percent(&prng, 30) ? 1 : length);
            OK(scene->volume.write(scene, bytes, length, offset));
            struct held *some = &held[prng_below(&prng, COUNT_OF(held))];
            if (some->snapshot && !snapshot_read(some->snapshot, bytes, length, offset))
                CHECK(!memcmp(bytes, some->bytes + offset, length));
            if (step % 100)
                continue;
            lost += some->snapshot ? count_lost_blocks(some) : 0;
            let_go(some);
            *some = hold(scene);
            expect_bytes(&some->disk, &scene->shadow);
        }
        CHECK(lost > 0);
        for (size_t i = 0; i < COUNT_OF(held); i++)
            let_go(&held[i]);
        expect_bytes(&scene->volume, &scene->shadow);
        scene_free(scene);
    }
}

Test(snapshot, one_too_many_is_refused_until_another_ends)
{
    struct scene *scene = scene_new_mounted(shape, 4096);
    struct snapshot *snapshots[17];

    for (size_t i = 0; i < 16; i++)
        OK(snapshot_take(&snapshots[i], scene->rig.ftl));
    CHECK(snapshot_take(&snapshots[16], scene->rig.ftl) == -EBUSY);
    scene_expect_message(scene, "end one first");
    snapshot_free(snapshots[7]);
    OK(snapshot_take(&snapshots[7], scene->rig.ftl));
    for (size_t i = 0; i < 16; i++)
        snapshot_free(snapshots[i]);
    scene_free(scene);
}
