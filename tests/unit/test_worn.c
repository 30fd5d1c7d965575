/* What each kind of fault costs, and how it is told. tests/worn takes them to every place. */
#include <criterion/criterion.h>
#include <errno.h>

#include "card/room.h"
#include "ftl/handle.h"
#include "ftl/store/move.h"
#include "tests/unit/scene.h"

#define UNIT_SECTORS 128U

static const struct sample clip = {"/DCIM/CLIP.MP4", 300000, 1};
static const struct sample other = {"/DCIM/OTHER.MP4", 200000, 2};

static struct engine *engine_of(struct scene *scene)
{
    return &scene->rig.ftl->engine;
}

static struct scene *two_clips(bool flush_to_card)
{
    struct scene *scene = scene_new((struct rig_shape){0});

    scene->rig.options.flush_to_card = flush_to_card;
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 8192}));
    scene_mount(scene, (struct client_options){0});
    put_sample(scene->client, clip);
    put_sample(scene->client, other);
    scene_stop(scene);
    scene_open(scene);
    scene_wait(scene, PUBLISH_MS);
    return scene;
}

/* Where a byte of a file is on a disk. */
static uint64_t locate(const struct disk *disk, const char *path, uint32_t offset)
{
    struct audit audit;

    OK(audit_open(&audit, disk));
    uint64_t at = runs_locate(&audit_find(&audit, path)->clusters, &audit.layout, offset, NULL);
    audit_free(&audit);
    return at;
}

static uint32_t card_sector_of(struct scene *scene, uint64_t volume_offset)
{
    uint32_t sector = (uint32_t)(volume_offset / SECTOR_BYTES);
    struct stretch stretch = store_locate(&engine_of(scene)->store, sector, sector + 1);

    CHECK(stretch.is_mapped);
    return stretch.card_sector;
}

static void flip_on_card(struct scene *scene, uint32_t sector)
{
    uint8_t byte;

    sparse_read(&scene->rig.card.bytes, &byte, 1, sector_offset(sector));
    byte ^= 4;
    sparse_write(&scene->rig.card.bytes, &byte, 1, sector_offset(sector));
}

static struct ftl_scrub scrub(struct scene *scene)
{
    struct ftl_scrub result;

    OK(ftl_scrub(scene->rig.ftl, NULL, &result));
    return result;
}

static void expect_only_damaged(struct ftl_health health, struct sample sample)
{
    CHECK(health.damaged_files == 1 && strcmp(health.named_files[0], sample.path) == 0);
}

static void restart(struct scene *scene)
{
    scene_stop(scene);
    scene_open(scene);
}

/* Noise, so that it is no delta. The engine then copies the rest of its cluster. */
static void overwrite_sector(struct scene *scene, uint64_t offset)
{
    uint8_t sector[SECTOR_BYTES];

    prng_fill(&(struct prng){offset}, sector, sizeof sector);
    OK(scene->volume.write(scene, sector, sizeof sector, offset));
}

Test(worn, an_unreadable_sector_fails_until_it_is_written_even_after_its_cluster_moves)
{
    struct scene *scene = two_clips(false);
    uint64_t at = locate(&scene->volume, clip.path, 81920 + 1024);
    uint32_t bad = card_sector_of(scene, at);
    uint8_t sector[SECTOR_BYTES];

    extents_add(&scene->rig.card.unreadable, bad, 1);
    overwrite_sector(scene, at - SECTOR_BYTES);
    restart(scene);
    CHECK(card_sector_of(scene, at) != bad);
    CHECK(ftl_read(scene->rig.ftl, sector, sizeof sector, at) == -EIO);
    expect_range(&scene->volume, &scene->shadow, 1024, at - 1024);
    expect_range(&scene->volume, &scene->shadow, 8192, at + SECTOR_BYTES);
    struct ftl_health health = scene_status(scene).health;
    CHECK(health.read_errors == 1 && health.retired_units == 1 && health.lost_sectors == 1);
    expect_only_damaged(health, clip);

    overwrite_sector(scene, at);
    CHECK(scene_status(scene).health.lost_sectors == 0);
    restart(scene);
    expect_range(&scene->volume, &scene->shadow, 16384, at - 1024);
    CHECK(scrub(scene).health.lost_sectors == 0);
    scene_free(scene);
}

static void loop_round_the_card(struct scene *scene)
{
    scene_mount(scene, (struct client_options){0});
    for (unsigned i = 0; i < 12; i++) {
        struct sample big = {"/DCIM/LOOP.MP4", 2000000, 10 + i};
        struct client_node *file = put_sample(scene->client, big);
        expect_sample(&scene->volume, big);
        OK(client_remove(scene->client, file));
        OK(client_sync(scene->client));
        scene_wait(scene, 1000);
    }
    scene_unmount(scene);
}

Test(worn, units_that_cannot_be_written_are_retired_and_stay_so)
{
    struct scene *scene = two_clips(false);
    uint32_t units = engine_of(scene)->placer.allocator.units;
    uint8_t marks[SECTOR_BYTES];
    uint8_t found[SECTOR_BYTES];

    for (uint32_t unit = units / 4; unit < units; unit += units / 8)
        extents_add(&scene->rig.card.unwritable, unit * UNIT_SECTORS + 70, 1);
    loop_round_the_card(scene);
    restart(scene);
    struct ftl_health health = scene_status(scene).health;
    CHECK(health.write_errors > 0 && health.retired_units > 0 && health.lost_sectors == 0);

    size_t count;
    struct ftl_unit *survey = ftl_survey(scene->rig.ftl, &count);
    memset(marks, 0x5A, sizeof marks);
    for (uint32_t unit = 0; unit < count; unit++) {
        if (!survey[unit].is_retired)
            continue;
        CHECK(extents_overlap(&scene->rig.card.unwritable, unit * UNIT_SECTORS, UNIT_SECTORS));
        sparse_write(&scene->rig.card.bytes, marks, sizeof marks,
                     sector_offset(unit * UNIT_SECTORS + 70));
    }
    extents_clear(&scene->rig.card.unwritable);
    loop_round_the_card(scene);
    scene_stop_and_compare(scene);
    for (uint32_t unit = 0; unit < count; unit++) {
        sparse_read(&scene->rig.card.bytes, found, sizeof found,
                    sector_offset(unit * UNIT_SECTORS + 70));
        CHECK(!survey[unit].is_retired || !memcmp(found, marks, sizeof marks));
    }
    free(survey);
    scene_free(scene);
}

Test(worn, a_card_that_fails_as_a_whole_loses_and_retires_nothing)
{
    for (int reads_fail = 0; reads_fail < 2; reads_fail++) {
        struct scene *scene = two_clips(false);
        uint32_t sectors = (uint32_t)(scene->rig.card.card.size_bytes / SECTOR_BYTES);
        overwrite_sector(scene, locate(&scene->volume, clip.path, 8192));
        extents_add(&scene->rig.card.unwritable, 0, sectors);
        extents_add(&scene->rig.card.unreadable, 0, reads_fail ? sectors : 0);
        for (unsigned i = 0; i < 5; i++)
            CHECK(rig_wait(&scene->rig, 400 * SECONDS) == -EIO);
        extents_clear(&scene->rig.card.unwritable);
        extents_clear(&scene->rig.card.unreadable);
        restart(scene);
        struct ftl_health health = scrub(scene).health;
        CHECK(health.retired_units == 0 && health.lost_sectors == 0 && !health.view_is_stale);
        expect_bytes(&scene->volume, &scene->shadow);
        scene_free(scene);
    }
}

Test(worn, a_frame_that_cannot_be_written_moves_the_journal)
{
    for (int flush_to_card = 0; flush_to_card < 2; flush_to_card++) {
        const struct sample next = {"/DCIM/NEXT.MP4", 5000, 3};
        struct scene *scene = two_clips(flush_to_card);
        const struct frames *frames = &engine_of(scene)->checkpoint.frames;
        uint64_t salt = frames->salt;
        uint64_t bad;
        CHECK(extents_get(&frames->area, frames->next_sector, &bad));
        extents_add(&scene->rig.card.unwritable, (uint32_t)bad, 1);
        scene_mount(scene, (struct client_options){0});
        put_sample(scene->client, next);
        scene_wait(scene, flush_to_card ? 0 : PUBLISH_MS);
        CHECK(frames->salt != salt);
        scene_kill(scene);
        if (flush_to_card)
            rig_lose_nvram(&scene->rig);
        scene_open(scene);
        expect_sample(&scene->volume, next);
        scene_wait(scene, PUBLISH_MS);
        CHECK(scene_status(scene).health.retired_units == 1);
        scene_free(scene);
    }
}

Test(worn, a_fat_page_that_cannot_be_written_leaves_only_the_bare_card_out_of_date)
{
    const struct sample next = {"/DCIM/NEXT.MP4", 300000, 3};
    struct scene *scene = two_clips(false);
    const struct layout *layout = engine_of(scene)->placer.layout;

    extents_add(&scene->rig.card.unwritable, layout->fat_start, 1);
    scene_mount(scene, (struct client_options){0});
    put_sample(scene->client, next);
    scene_wait(scene, PUBLISH_MS);
    scene_expect_message(scene, "out of date");
    restart(scene);
    CHECK(scene_status(scene).health.view_is_stale);
    expect_sample(&scene->volume, next);

    /* Adopting such a card again would lose files. */
    scene_kill(scene);
    struct ram_nvram *nvram = &scene->rig.nvram;
    uint8_t *kept = memcpy(memory_zeroed(nvram->nvram.size_bytes, 1), nvram->nvram.bytes,
                           nvram->nvram.size_bytes);
    rig_lose_nvram(&scene->rig);
    scene_expect_refusal(scene, "check --repair");
    memcpy(nvram->nvram.bytes, kept, nvram->nvram.size_bytes);
    free(kept);

    extents_clear(&scene->rig.card.unwritable);
    scene_open(scene);
    scene_wait(scene, PUBLISH_MS);
    CHECK(!scene_status(scene).health.view_is_stale);
    scene_stop_and_compare(scene);
    scene_free(scene);
}

Test(worn, rot_is_narrowed_to_a_page_and_a_copy_does_not_hide_it)
{
    struct scene *scene = two_clips(false);
    uint64_t at = locate(&scene->volume, clip.path, 81920 + 4096);
    uint32_t bad = card_sector_of(scene, at);
    struct ftl_scrub before = scrub(scene);

    CHECK(before.read_bytes > clip.size_bytes + other.size_bytes);
    CHECK(before.unhashed_bytes == 0 && before.health.lost_sectors == 0);
    flip_on_card(scene, bad);
    overwrite_sector(scene, at - 4096);
    restart(scene);
    CHECK(card_sector_of(scene, at) != bad);
    struct ftl_health health = scrub(scene).health;
    expect_only_damaged(health, clip);
    CHECK(health.lost_sectors == 4 && health.hash_errors == 1);
    scene_free(scene);
}

Test(worn, adopted_files_have_no_hash_and_their_volume_has_its_own_serial_number)
{
    struct scene *scene = scene_new((struct rig_shape){.card_bytes = 12 * MIB});
    struct client *client;
    uint8_t boots[2][SECTOR_BYTES];

    OK(mkfs(&scene->card, &(struct mkfs_options){.cluster_bytes = 2048}));
    OK(client_mount(&client, &scene->card, &(struct client_options){0}));
    put_sample(client, clip);
    OK(client_unmount(client));
    scene_open(scene);
    CHECK(scrub(scene).unhashed_bytes - clip.size_bytes < 2048);
    OK(scene->card.read(scene->card.context, boots[0], SECTOR_BYTES, 0));
    OK(scene->volume.read(scene, boots[1], SECTOR_BYTES, 0));
    CHECK(load32(boots[0] + 67) != load32(boots[1] + 67));
    scene_free(scene);
}

Test(worn, after_a_visit_to_a_pc_the_files_that_it_left_alone_keep_their_hashes_and_losses)
{
    struct scene *scene = two_clips(false);
    uint64_t at = locate(&scene->volume, clip.path, 163840 + 1024);
    uint8_t sector[SECTOR_BYTES] = {1, 2, 3};
    struct client *pc;

    extents_add(&scene->rig.card.unreadable, card_sector_of(scene, at), 1);
    overwrite_sector(scene, at - SECTOR_BYTES);
    scene_stop(scene);
    OK(client_mount(&pc, &scene->card, &(struct client_options){0}));
    OK(client_overwrite(pc, client_find(pc, other.path), sector, sizeof sector, 100000));
    OK(client_setattr(pc, client_find(pc, other.path), 0x20, 0x5A215A21));
    OK(client_unmount(pc));
    flip_on_card(scene, (uint32_t)(locate(&scene->card, clip.path, 81920) / SECTOR_BYTES));
    OK(rig_open(&scene->rig));
    CHECK(scene_status(scene).recovery == FTL_RECOVERY_ADOPTED);
    at = locate(&scene->volume, clip.path, 163840 + 1024);
    CHECK(ftl_read(scene->rig.ftl, sector, sizeof sector, at) == -EIO);
    struct ftl_scrub result = scrub(scene);
    expect_only_damaged(result.health, clip);
    CHECK(result.health.lost_sectors == 1 + 4 && result.unhashed_bytes >= other.size_bytes);
    scene_free(scene);
}

Test(worn, a_directory_is_read_from_its_twin_and_then_written_anew)
{
    struct scene *scene = two_clips(false);
    uint64_t at = locate(&scene->volume, "/DCIM", 0);

    for (uint32_t faults = 1; faults <= 3; faults++) {
        uint32_t bad = card_sector_of(scene, at);
        scene_stop(scene);
        flip_on_card(scene, bad);
        scene_open(scene);
        scene_wait(scene, PUBLISH_MS);
        CHECK(card_sector_of(scene, at) != bad);
        CHECK(scene_status(scene).health.hash_errors == faults);
        expect_bytes(&scene->volume, &scene->shadow);
    }
    scene_free(scene);
}

/* As on a card of version 1, or one too full for twins. */
Test(worn, a_directory_with_no_copy_left_is_rebuilt_from_the_card_view)
{
    struct scene *scene = two_clips(false);
    uint32_t bad = card_sector_of(scene, locate(&scene->volume, "/DCIM", 0));
    struct twin twin;

    CHECK(twins_get(&engine_of(scene)->store.health.twins, bad / 4, &twin));
    scene_stop(scene);
    extents_add(&scene->rig.card.unreadable, bad, 1);
    extents_add(&scene->rig.card.unreadable, twin.page * 4, 4);
    scene_open(scene);
    scene_expect_understood(scene);
    expect_sample(&scene->volume, clip);
    expect_sample(&scene->volume, other);
    scene_free(scene);
}

/* An opaque volume whose NVRAM holds three flushed writes, of which the second has this length. */
static struct scene *three_writes(size_t length_bytes, uint8_t **second)
{
    struct scene *scene = scene_new((struct rig_shape){.nvram_bytes = 4 * MIB});
    uint8_t *bytes = sample_bytes((struct sample){NULL, (uint32_t)length_bytes, 7});

    scene_open(scene);
    overwrite_sector(scene, 0);
    OK(scene->volume.write(scene, bytes, length_bytes, MIB));
    overwrite_sector(scene, 2 * MIB);
    OK(scene->volume.flush(scene));
    *second = memmem(scene->rig.nvram.nvram.bytes, 4 * MIB, bytes, 64);
    free(bytes);
    return scene;
}

static void expect_first_and_third(struct scene *scene)
{
    expect_range(&scene->volume, &scene->shadow, MIB, 0);
    expect_range(&scene->volume, &scene->shadow, MIB, 2 * MIB);
}

Test(worn, any_flipped_bit_of_a_records_header_is_put_right)
{
    for (unsigned bit = 0; bit < LOG_RECORD_HEADER_BYTES * 8; bit += 3) {
        uint8_t *payload;
        struct scene *scene = three_writes(1024, &payload);
        in_case("bit %u", bit);
        (payload - LOG_RECORD_HEADER_BYTES)[bit / 8] ^= (uint8_t)(1U << bit % 8);
        if (bit % 2)
            scene_crash(scene);
        scene_wait(scene, 250);
        expect_range(&scene->volume, &scene->shadow, 4096, MIB);
        CHECK(scene_status(scene).health.nvram_errors == 1);
        scene_free(scene);
    }
}

Test(worn, a_flipped_bit_is_put_right_in_a_small_write_and_costs_a_bulk_one)
{
    for (unsigned i = 0; i < 4; i++) {
        size_t length = i < 2 ? 64 * KIB : 256 * KIB;
        uint8_t sector[SECTOR_BYTES];
        uint8_t *payload;
        struct scene *scene = three_writes(length, &payload);
        expect_range(&scene->volume, &scene->shadow, length, MIB);
        payload[40000] ^= 0x20;
        if (i % 2)
            scene_crash(scene);
        for (int is_on_card = 0; is_on_card < 2; is_on_card++) {
            if (i < 2)
                expect_range(&scene->volume, &scene->shadow, length, MIB);
            else
                CHECK(ftl_read(scene->rig.ftl, sector, sizeof sector, MIB + 39936) == -EIO);
            expect_first_and_third(scene);
            CHECK(is_on_card || scene->rig.messages.notices == 1);
            CHECK(scene_status(scene).health.lost_sectors == (i < 2 ? 0 : length / SECTOR_BYTES));
            restart(scene);
        }
        scene_free(scene);
    }
}

Test(worn, a_wiped_header_costs_its_write_and_while_serving_is_an_error)
{
    uint8_t sector[SECTOR_BYTES];
    uint8_t *payload;
    struct scene *scene = three_writes(4096, &payload);

    memset(payload - LOG_RECORD_HEADER_BYTES, 0xEE, 64);
    scene_wait(scene, PUBLISH_MS);
    CHECK(ftl_read(scene->rig.ftl, sector, sizeof sector, MIB) == -EIO);
    restart(scene);
    CHECK(ftl_read(scene->rig.ftl, sector, sizeof sector, MIB) == -EIO);
    expect_first_and_third(scene);
    scene_free(scene);

    scene = three_writes(4096, &payload);
    scene_kill(scene);
    memset(payload - LOG_RECORD_HEADER_BYTES, 0, 64);
    scene_expect_refusal(scene, "check --repair");
    scene->rig.options.purpose = FTL_SALVAGE;
    scene_open(scene);
    scene_expect_message(scene, "is lost");
    expect_first_and_third(scene);
    scene_free(scene);
}

Test(worn, freed_units_are_discarded_once_they_have_rested_and_at_a_stop)
{
    const struct sample big = {"/BIG.MP4", 3000000, 5};
    struct scene *scene = two_clips(false);

    scene_mount(scene, (struct client_options){0});
    for (int stops = 0; stops < 2; stops++) {
        struct client_node *file = put_sample(scene->client, big);
        scene_wait(scene, 600 * SECONDS);
        uint64_t before = scene->rig.card.discarded_bytes;
        OK(client_remove(scene->client, file));
        OK(client_sync(scene->client));
        scene_wait(scene, 30 * SECONDS);
        CHECK(scene->rig.card.discarded_bytes == before);
        if (stops) {
            scene_wait(scene, 40 * SECONDS);
            restart(scene);
        } else {
            scene_wait(scene, 600 * SECONDS);
        }
        CHECK(scene->rig.card.discarded_bytes - before > big.size_bytes - 128 * KIB);
    }
    expect_sample(&scene->volume, clip);
    CHECK(scrub(scene).health.lost_sectors == 0);
    scene_free(scene);
}

#define REAL_BYTES (8 * MIB)

/* What lies past the real size is dropped. */
static int write_fake(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    if (offset < REAL_BYTES)
        sparse_write(&((struct ram_card *)card)->bytes, buffer, length_bytes, offset);
    return 0;
}

Test(worn, format_refuses_a_card_with_less_room_than_it_claims)
{
    struct scene *scene = scene_new((struct rig_shape){.card_bytes = 32 * MIB});
    struct card_ops fake = *scene->rig.card.card.ops;

    fake.write = write_fake;
    fake.check_room = room_check;
    scene->rig.card.card.ops = &fake;
    scene->rig.options.purpose = FTL_FORMAT;
    scene_expect_refusal(scene, "8 MiB");
    scene_free(scene);
}

Test(worn, the_hashes_of_a_full_tebibyte_take_four_mebibytes)
{
    struct encoder snapshot = {0};
    struct hashes hashes;

    hashes_init(&hashes, 16, 8192, 1U << 31);
    extents_add(&hashes.covered, 0, 1U << 27);
    hashes_encode(&hashes, &snapshot, true);
    CHECK(hashes.chunks * sizeof *hashes.sums == 4 * MIB && snapshot.count < 4 * MIB + 64);
    ARRAY_FREE(&snapshot);
    hashes_free(&hashes);
}
