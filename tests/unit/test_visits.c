/* A PC has the card between a cut and the next start. Both sides' changes must be kept. */
#include <criterion/criterion.h>
#include <errno.h>
#include <stdio.h>

#include "tests/unit/damage.h"
#include "tests/unit/scene.h"

static const struct sample old_clip = {"/DCIM/Old clip.mp4", 300000, 1};
static const struct sample log_file = {"/LOG.TXT", 9000, 2};
static const struct sample last_clip = {"/DCIM/Last clip.mp4", 50000, 3};
static const struct sample added = {"/System Volume Information/IndexerVolumeGuid", 76, 4};

static struct sample resized(struct sample sample, uint32_t size_bytes)
{
    return (struct sample){sample.path, size_bytes, sample.tag};
}

static struct sample moved(struct sample sample, const char *path)
{
    return (struct sample){path, sample.size_bytes, sample.tag};
}

/* Each test runs with both kinds of flush, on both filesystems. */
#define VARIANTS 4U

/* Running, with two files that the card shows. */
static struct scene *recording(unsigned variant)
{
    struct scene *scene = scene_new((struct rig_shape){.nvram_bytes = MIB});

    in_case("variant %u", variant);
    scene->rig.options.flush_to_card = variant % 2;
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 4096, .exfat = variant / 2}));
    scene_mount(scene, (struct client_options){0});
    put_sample(scene->client, old_clip);
    put_sample(scene->client, log_file);
    OK(client_sync(scene->client));
    scene_wait(scene, 3 * PUBLISH_MS);
    return scene;
}

/* A power cut after a flush, and the card goes into a PC, which takes the first free clusters. */
static struct client *cut_and_visit(struct scene *scene)
{
    struct client *pc;

    OK(client_sync(scene->client));
    OK(ftl_flush(scene->rig.ftl));
    scene_kill(scene);
    if (scene->rig.options.flush_to_card)
        rig_lose_nvram(&scene->rig);
    OK(client_mount(&pc, &scene->card, &(struct client_options){.first_fit = true}));
    return pc;
}

static size_t count_files(const struct disk *disk)
{
    struct audit audit;
    size_t count = 0;

    OK(audit_open(&audit, disk));
    ARRAY_EACH (file, &audit.files)
        count += !file->is_directory;
    audit_free(&audit);
    return count;
}

static void expect_only(const struct disk *disk, const struct sample *samples, size_t count)
{
    expect_clean(disk);
    for (size_t i = 0; i < count; i++)
        expect_sample(disk, samples[i]);
    CHECK(count_files(disk) == count);
}

/* The card comes back. Volume and, after a stop, bare card have these files and no others. */
static void come_back(struct scene *scene, struct client *pc, const struct sample *samples,
                      size_t count)
{
    OK(client_unmount(pc));
    scene_open(scene);
    CHECK(scene_status(scene).recovery == FTL_RECOVERY_ADOPTED);
    CHECK(scene->rig.nvram.set_aside_count == 0);
    expect_only(&scene->volume, samples, count);
    scene_stop_and_compare(scene);
    expect_only(&scene->card, samples, count);
    scene_free(scene);
}

#define COME_BACK(scene, pc, ...)                                                                  \
    come_back(scene, pc, (struct sample[]){__VA_ARGS__},                                           \
              sizeof(struct sample[]){__VA_ARGS__} / sizeof(struct sample))

static void append_to(struct client *client, struct sample sample)
{
    OK(grow_sample(client, client_find(client, sample.path), sample));
}

static void replace(struct client *client, struct sample sample)
{
    OK(client_remove(client, client_find(client, sample.path)));
    put_sample(client, sample);
}

Test(visits, a_pc_that_adds_files_costs_no_flushed_write)
{
    struct sample copied = {"/COPIED.BIN", 2 * MIB, 5};

    for (unsigned variant = 0; variant < VARIANTS; variant++) {
        struct scene *scene = recording(variant);
        put_sample(scene->client, last_clip);
        append_to(scene->client, resized(log_file, 12345));
        struct client *pc = cut_and_visit(scene);
        CHECK(scene->rig.options.flush_to_card || !client_find(pc, last_clip.path));
        put_sample(pc, added);
        put_sample(pc, copied);
        COME_BACK(scene, pc, old_clip, resized(log_file, 12345), last_clip, added, copied);
    }
}

/* Each flush moves the journal on by two pages, so some of these cuts fall just after it moved. */
Test(visits, a_pc_that_fills_the_card_at_once_after_a_flush_overwrites_nothing)
{
    for (unsigned round = 0; round < 10 * VARIANTS; round++) {
        struct scene *scene = recording(round % VARIANTS);
        struct sample clip = last_clip;
        struct client_node *file = put_sample(scene->client, clip);
        for (unsigned flushes = 0; flushes < round / VARIANTS * 5; flushes++) {
            clip.size_bytes += 9000;
            OK(grow_sample(scene->client, file, clip));
            OK(client_fsync(scene->client, file));
        }
        struct client *pc = cut_and_visit(scene);
        struct client_node *filler =
            put_sample(pc, (struct sample){"/FILLER.BIN", (uint32_t)client_free_bytes(pc), 5});
        OK(client_sync(pc));
        OK(client_remove(pc, filler));
        put_sample(pc, added);
        COME_BACK(scene, pc, old_clip, log_file, clip, added);
    }
}

Test(visits, a_pc_that_only_reads_a_file_costs_no_flushed_write)
{
    enum {
        READ_DATE = 18
    };
    struct scene *scene = recording(0);
    struct audit audit;

    put_sample(scene->client, last_clip);
    struct client *pc = cut_and_visit(scene);
    OK(audit_open(&audit, &scene->card));
    uint64_t entry = audit_find(&audit, log_file.path)->entry;
    sparse_write(&scene->rig.card.bytes, "\x21\x60", 2, entry + READ_DATE);
    audit_free(&audit);
    COME_BACK(scene, pc, old_clip, log_file, last_clip);
}

Test(visits, data_that_had_no_name_at_a_clean_stop_is_kept)
{
    for (unsigned variant = 0; variant < 2; variant++) {
        struct scene *scene = recording(variant);
        uint8_t *bytes = sample_bytes(log_file);
        uint8_t sector[SECTOR_BYTES];
        struct audit audit;
        struct client *pc;
        scene_unmount(scene);
        /* The first half of a rename. */
        OK(audit_open(&audit, &scene->volume));
        uint64_t entry = audit_find(&audit, log_file.path)->entry;
        uint64_t start = entry - entry % SECTOR_BYTES;
        audit_free(&audit);
        OK(scene->volume.read(scene, sector, sizeof sector, start));
        sector[entry - start] = 0xE5;
        OK(scene->volume.write(scene, sector, sizeof sector, start));
        scene_stop(scene);
        OK(client_mount(&pc, &scene->card, &(struct client_options){.first_fit = true}));
        put_sample(pc, added);
        OK(client_remove(pc, client_find(pc, old_clip.path)));
        OK(client_unmount(pc));
        scene_open(scene);
        expect_clean(&scene->volume);
        expect_sample(&scene->volume, added);
        CHECK(count_files(&scene->volume) == 2);
        OK(audit_open(&audit, &scene->volume));
        CHECK(find_content(&audit, bytes, log_file.size_bytes));
        audit_free(&audit);
        free(bytes);
        scene_free(scene);
    }
}

Test(visits, each_sides_deletions_and_renames_hold)
{
    for (unsigned variant = 0; variant < 2 * VARIANTS; variant++) {
        struct scene *scene = recording(variant % VARIANTS);
        const struct sample locked = moved(old_clip, "/Locked clip.mp4");
        bool pc_deletes = variant / VARIANTS;
        struct client *client = scene->client;
        if (pc_deletes)
            OK(client_rename(client, client_find(client, old_clip.path), locked.path));
        else
            OK(client_remove(client, client_find(client, log_file.path)));
        struct client *pc = cut_and_visit(scene);
        if (pc_deletes)
            OK(client_remove(pc, client_find(pc, log_file.path)));
        else
            OK(client_rename(pc, client_find(pc, old_clip.path), locked.path));
        COME_BACK(scene, pc, locked);
    }
}

Test(visits, a_file_that_grew_follows_its_new_name_and_outlives_its_deletion)
{
    for (unsigned variant = 0; variant < VARIANTS; variant++) {
        struct scene *scene = recording(variant);
        const char *path = "/Büro \xF0\x9F\x8E\xA5 with a long name.mp4";
        append_to(scene->client, resized(old_clip, 320001));
        append_to(scene->client, resized(log_file, 9001));
        struct client *pc = cut_and_visit(scene);
        OK(client_rename(pc, client_find(pc, old_clip.path), path));
        OK(client_remove(pc, client_find(pc, log_file.path)));
        OK(client_remove(pc, client_find(pc, "/DCIM")));
        COME_BACK(scene, pc, moved(resized(old_clip, 320001), path), resized(log_file, 9001));
    }
}

Test(visits, a_file_that_grew_and_whose_clusters_the_pc_reused_is_reported)
{
    const struct sample theirs = {"/NEW.BIN", old_clip.size_bytes, 6};
    const struct sample grown = resized(old_clip, 320001);

    for (unsigned variant = 0; variant < VARIANTS; variant++) {
        struct scene *scene = recording(variant);
        struct audit audit;
        append_to(scene->client, grown);
        struct client *pc = cut_and_visit(scene);
        struct client_node *filler =
            put_sample(pc, (struct sample){"/FILLER.BIN", (uint32_t)client_free_bytes(pc), 5});
        OK(client_remove(pc, client_find(pc, old_clip.path)));
        put_sample(pc, theirs);
        OK(client_remove(pc, filler));
        OK(client_unmount(pc));
        scene_open(scene);
        scene_expect_message(scene, "a PC may have written over a part of it");
        expect_clean(&scene->volume);
        expect_sample(&scene->volume, theirs);
        expect_sample(&scene->volume, log_file);
        OK(audit_open(&audit, &scene->volume));
        CHECK(audit_find(&audit, grown.path)->size_bytes == grown.size_bytes);
        audit_free(&audit);
        scene_stop_and_compare(scene);
        scene_free(scene);
    }
}

Test(visits, a_file_that_both_changed_is_kept_twice)
{
    const struct sample theirs = {log_file.path, 700, 6};

    for (unsigned variant = 0; variant < VARIANTS; variant++) {
        struct scene *scene = recording(variant);
        append_to(scene->client, resized(log_file, 20000));
        struct client *pc = cut_and_visit(scene);
        put_sample(pc, moved(theirs, "/NEW.TMP"));
        OK(client_remove(pc, client_find(pc, log_file.path)));
        OK(client_rename(pc, client_find(pc, "/NEW.TMP"), log_file.path));
        COME_BACK(scene, pc, old_clip, theirs,
                  moved(resized(log_file, 20000), "/LOG (recovered).TXT"));
    }
}

Test(visits, two_that_share_their_clusters_each_get_their_own)
{
    for (unsigned variant = 0; variant < VARIANTS; variant++) {
        struct scene *scene = recording(variant);
        uint8_t *bytes = sample_bytes(resized(old_clip, 300100));
        struct audit audit;
        append_to(scene->client, resized(old_clip, 310000));
        struct client *pc = cut_and_visit(scene);
        memset(bytes + old_clip.size_bytes, 'x', 100);
        OK(client_append(pc, client_find(pc, old_clip.path), bytes + old_clip.size_bytes, 100));
        OK(client_unmount(pc));
        scene_open(scene);
        scene_stop_and_compare(scene);
        expect_sample(&scene->card,
                      moved(resized(old_clip, 310000), "/DCIM/Old clip (recovered).mp4"));
        OK(audit_open(&audit, &scene->card));
        CHECK(file_begins_with(&audit, audit_find(&audit, old_clip.path), bytes, 300100));
        audit_free(&audit);
        free(bytes);
        scene_free(scene);
    }
}

Test(visits, the_copy_of_an_unreadable_sector_cannot_be_read_either)
{
    struct scene *scene = recording(0);
    uint8_t sector[SECTOR_BYTES];
    struct audit audit;

    append_to(scene->client, resized(old_clip, 310000));
    struct client *pc = cut_and_visit(scene);
    OK(client_append(pc, client_find(pc, old_clip.path), "x", 1));
    OK(client_unmount(pc));
    OK(audit_open(&audit, &scene->card));
    uint64_t bad =
        runs_locate(&audit_find(&audit, old_clip.path)->clusters, &audit.layout, 8192, NULL);
    extents_add(&scene->rig.card.unreadable, (uint32_t)(bad / SECTOR_BYTES), 1);
    audit_free(&audit);
    OK(rig_open(&scene->rig));
    OK(audit_open(&audit, &scene->volume));
    const struct audit_file *copy = audit_find(&audit, "/DCIM/Old clip (recovered).mp4");
    CHECK(audit_read(&audit, copy, sector, sizeof sector, 8192) == -EIO);
    OK(audit_read(&audit, copy, sector, sizeof sector, 8192 + SECTOR_BYTES));
    audit_free(&audit);
    scene_free(scene);
}

Test(visits, new_names_that_share_a_short_name_or_a_directory_do_not_clash)
{
    const struct sample ours = {"/New folder/Recording one.mp4", 5000, 7};
    const struct sample theirs = {"/New folder/Recording two.mp4", 6000, 8};
    const struct sample empty = {"/New folder/Empty/NOTHING", 0, 9};

    for (unsigned variant = 0; variant < VARIANTS; variant++) {
        struct scene *scene = recording(variant);
        put_sample(scene->client, ours);
        put_sample(scene->client, empty);
        replace(scene->client, (struct sample){log_file.path, 9000, 10});
        struct client *pc = cut_and_visit(scene);
        put_sample(pc, theirs);
        COME_BACK(scene, pc, old_clip, {log_file.path, 9000, 10}, ours, theirs, empty);
    }
}

Test(visits, a_clip_that_was_being_recorded_ends_where_it_was_flushed)
{
    for (unsigned variant = 0; variant < VARIANTS; variant++) {
        struct scene *scene = recording(variant);
        struct sample growing = {"/DCIM/Growing.mp4", 0, 11};
        put_sample(scene->client, growing);
        while (growing.size_bytes < 200000) {
            growing.size_bytes += 30011;
            append_to(scene->client, growing);
            OK(client_sync(scene->client));
            scene_wait(scene, growing.size_bytes < 200000 ? 4 * SECONDS : 0);
        }
        struct client *pc = cut_and_visit(scene);
        CHECK(client_find(pc, growing.path)->size_bytes != growing.size_bytes);
        put_sample(pc, added);
        COME_BACK(scene, pc, old_clip, log_file, growing, added);
    }
}

Test(visits, what_a_destroyed_page_of_the_card_hides_is_not_taken_for_deleted)
{
    const struct sample others[] = {{"/A/B/ONE.MP4", 3000000, 12}, {"/A/B/TWO.MP4", 1500000, 13}};

    for (unsigned way = 0; way < 4; way++) {
        struct scene *scene = recording(0);
        struct audit audit;
        in_case("way %u", way);
        put_sample(scene->client, others[0]);
        put_sample(scene->client, others[1]);
        OK(client_sync(scene->client));
        scene_wait(scene, 3 * PUBLISH_MS);
        (way % 2 ? scene_stop : scene_kill)(scene);
        OK(audit_open(&audit, &scene->card));
        const struct audit_file *file = audit_find(&audit, others[0].path);
        uint64_t place = way / 2 ? file->entry : audit.layout.fat + 2 * KIB;
        sparse_zero(&scene->rig.card.bytes, 2 * KIB, place - place % (2 * KIB));
        poke32(&scene->card, audit_find(&audit, log_file.path)->entry + 16, 0x60215021);
        audit_free(&audit);
        scene_open(scene);
        expect_only(&scene->volume, (struct sample[]){old_clip, log_file, others[0], others[1]}, 4);
        scene_stop_and_compare(scene);
        scene_free(scene);
    }
}

/* A card that takes so many writes and then no more. */
struct dying {
    struct card card;
    struct card *below;
    unsigned writes_left;
};

static int dying_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct card *below = ((struct dying *)card)->below;

    return below->ops->read(below, buffer, length_bytes, offset);
}

static int dying_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct dying *dying = (struct dying *)card;

    if (dying->writes_left == 0)
        return -EIO;
    dying->writes_left--;
    return dying->below->ops->write(dying->below, buffer, length_bytes, offset);
}

static int dying_flush(struct card *card, const char *barrier)
{
    struct card *below = ((struct dying *)card)->below;

    return below->ops->flush(below, barrier);
}

Test(visits, a_cut_at_any_write_of_the_merge_loses_nothing)
{
    static const struct card_ops ops = {
        .read = dying_read, .write = dying_write, .flush = dying_flush};

    for (unsigned variant = 0; variant < VARIANTS; variant++)
        for (unsigned writes = 0, is_done = 0; !is_done; writes++) {
            struct scene *scene = recording(variant);
            struct rig *rig = &scene->rig;
            struct dying dying = {rig->card.card, &rig->card.card, writes};
            in_case("variant %u, after %u writes", variant, writes);
            dying.card.ops = &ops;
            put_sample(scene->client, last_clip);
            append_to(scene->client, resized(log_file, 12345));
            struct client *pc = cut_and_visit(scene);
            put_sample(pc, added);
            OK(client_unmount(pc));
            is_done = ftl_open(&rig->ftl, &dying.card, &rig->nvram.nvram, &rig->options) == 0;
            if (is_done)
                rig_kill(rig);
            if (rig->options.flush_to_card)
                rig_lose_nvram(rig);
            OK(rig_open(rig));
            struct disk volume = volume_disk(&rig->ftl);
            expect_only(&volume,
                        (struct sample[]){old_clip, resized(log_file, 12345), last_clip, added}, 4);
            scene_free(scene);
        }
}

Test(visits, a_pc_that_adds_a_folder_leaves_any_volume_as_it_was_flushed)
{
    EACH_SEED(seed, 30)
    {
        struct workload workload = {.prng = {seed}};
        struct scene *scene = scene_new((struct rig_shape){0});
        in_case("seed %u", seed);
        scene->rig.options.flush_to_card = seed % 2;
        scene_open(scene);
        OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 512U << seed / 4 % 5,
                                                       .exfat = seed / 2 % 2}));
        scene_mount(scene, (struct client_options){0});
        scene_wait(scene, PUBLISH_MS);
        for (unsigned round = 0; round < 3; round++) {
            char path[32];
            snprintf(path, sizeof path, "/Visit %u/Guid", round);
            scene->ms_per_write = prng_below(&workload.prng, 300);
            workload_run(&workload, scene->client, 60);
            scene_unmount(scene);
            OK(ftl_flush(scene->rig.ftl));
            scene_kill(scene);
            if (scene->rig.options.flush_to_card)
                rig_lose_nvram(&scene->rig);
            struct client *pc;
            OK(client_mount(&pc, &scene->card, &(struct client_options){.first_fit = true}));
            put_sample(pc, moved(added, path));
            OK(client_unmount(pc));
            scene_open(scene);
            expect_clean(&scene->volume);
            expect_sample(&scene->volume, moved(added, path));
            scene_mount(scene, (struct client_options){0});
            OK(client_remove(scene->client, client_find(scene->client, path)));
            *strrchr(path, '/') = '\0';
            OK(client_remove(scene->client, client_find(scene->client, path)));
            scene_unmount(scene);
            workload_expect_all(&workload, &scene->volume);
            scene_mount(scene, (struct client_options){0});
        }
        scene_stop_and_compare(scene);
        workload_free(&workload);
        scene_free(scene);
    }
}
