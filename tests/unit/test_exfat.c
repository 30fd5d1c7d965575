/* What is particular to exFAT. tests/crash holds it to the promises that it shares with FAT32. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "ftl/start/plain.h"
#include "tests/support/exfat_fields.h"
#include "tests/unit/scene.h"
#include "tests/unit/tools.h"

static const struct sample clip = {"/DCIM/Événement 日本語 😀.mp4", 700000, 10};
static const struct sample other = {"/DCIM/Clip after.mp4", 300000, 11};

static const struct mkfs_options formats[] = {
    {.exfat = true, .label = "DASHCAM"},
    {.exfat = true, .cluster_bytes = 4096, .table = MKFS_MBR, .start_sector = 63},
    {.exfat = true, .cluster_bytes = 8192, .table = MKFS_GPT, .bad_clusters = 3},
    {.exfat = true, .sector_bytes = 4096},
};

#define FORMAT_COUNT (sizeof formats / sizeof *formats)

static struct scene *mounted(struct mkfs_options format, struct client_options driver)
{
    struct scene *scene = scene_new((struct rig_shape){.volume_bytes = 16 * MIB});
    scene_open(scene);
    OK(mkfs(&scene->volume, &format));
    scene_mount(scene, driver);
    return scene;
}

static void put_on(const struct disk *disk, struct sample sample)
{
    struct client *client;
    OK(client_mount(&client, disk, &(struct client_options){0}));
    put_sample(client, sample);
    OK(client_unmount(client));
}

static struct scene *with_clip(void)
{
    struct scene *scene = mounted((struct mkfs_options){.exfat = true, .cluster_bytes = 4096},
                                  (struct client_options){0});
    put_sample(scene->client, clip);
    scene_unmount(scene);
    scene_wait(scene, PUBLISH_MS);
    return scene;
}

static void expect_filesystem(struct scene *scene, const char *name)
{
    struct fat32_layout card;
    scene_expect_understood(scene);
    CHECK(strcmp(scene_status(scene).filesystem, name) == 0);
    OK(layout_find(&card, &scene->card));
    CHECK(card.is_exfat == (strcmp(name, "exFAT") == 0));
}

/* A file's entries, to change and put back. They must be in one cluster. */
struct set {
    const struct disk *disk;
    struct fat32_layout layout;
    uint64_t place;
    uint8_t sectors[3 * SECTOR_BYTES];
    uint8_t *bytes;
};

static void set_open(struct set *set, const struct disk *disk, const char *path)
{
    struct audit audit;
    OK(audit_open(&audit, disk));
    uint64_t entry = audit_find(&audit, path)->entry;
    *set = (struct set){disk, audit.layout, entry - entry % SECTOR_BYTES, {0}, NULL};
    audit_free(&audit);
    set->bytes = set->sectors + entry % SECTOR_BYTES;
    OK(disk->read(disk->context, set->sectors, sizeof set->sectors, set->place));
}

static void set_store(struct set *set, bool seals)
{
    if (seals)
        store16(set->bytes + XSET_CHECKSUM, xset_checksum(set->bytes));
    OK(set->disk->write(set->disk->context, set->sectors, sizeof set->sectors, set->place));
}

static void mark_clusters(const struct set *set, uint32_t first, uint32_t count, bool is_used)
{
    size_t length = round_up((first + count) / 8 + 1, SECTOR_BYTES);
    uint8_t *bits = memory_zeroed(length, 1);
    OK(set->disk->read(set->disk->context, bits, length, set->layout.bitmap));
    for (uint32_t bit = first - 2; bit < first - 2 + count; bit++)
        bits[bit / 8] =
            (uint8_t)((bits[bit / 8] & ~(1U << bit % 8)) | (unsigned)is_used << bit % 8);
    OK(set->disk->write(set->disk->context, bits, length, set->layout.bitmap));
    free(bits);
}

Test(exfat, every_odd_volume_is_on_the_card_and_clean_after_a_crash)
{
    EACH_SEED(seed, 2 * FORMAT_COUNT)
    {
        struct client_options driver = {.order =
                                            seed / FORMAT_COUNT % 2 ? CLIENT_FATFS : CLIENT_LINUX};
        struct scene *scene = mounted(formats[seed % FORMAT_COUNT], driver);
        struct workload workload = {.prng = {seed}};
        in_case("seed %u", seed);
        scene->ms_per_write = 50;
        workload_run(&workload, scene->client, 120);
        scene_crash(scene);
        expect_clean(&scene->volume);
        workload_expect_synced(&workload, &scene->volume);
        scene_mount(scene, driver);
        workload_run(&workload, scene->client, 60);
        scene_stop_and_compare(scene);
        workload_expect_all(&workload, &scene->card);
        workload_free(&workload);
        scene_free(scene);
    }
}

Test(exfat, deleted_files_give_their_space_back)
{
    struct scene *scene = with_clip();
    uint64_t before = scene_status(scene).mapped_bytes;
    scene_mount(scene, (struct client_options){0});
    OK(client_remove(scene->client, client_find(scene->client, clip.path)));
    scene_unmount(scene);
    scene_wait(scene, PUBLISH_MS);
    CHECK(before >= clip.size_bytes &&
          scene_status(scene).mapped_bytes <= before - clip.size_bytes);
    scene_free(scene);
}

Test(exfat, the_card_follows_a_reformat_both_ways)
{
    for (uint32_t page_bytes = 2 * KIB; page_bytes <= 32 * KIB; page_bytes *= 4) {
        struct scene *scene = scene_new((struct rig_shape){
            .volume_bytes = 16 * MIB, .page_bytes = page_bytes, .unit_bytes = 128 * KIB});
        scene_open(scene);
        for (unsigned round = 0; round < 4; round++) {
            struct sample sample = {round % 2 ? "/exFAT.mp4" : "/FAT32.mp4", 400000, round};
            in_case("pages of %u, round %u", page_bytes, round);
            OK(mkfs(&scene->volume,
                    &(struct mkfs_options){.exfat = round % 2, .cluster_bytes = 2048}));
            put_on(&scene->volume, sample);
            scene_wait(scene, PUBLISH_MS);
            expect_filesystem(scene, round % 2 ? "exFAT" : "FAT32");
            CHECK(count_copies(&scene->card, sample) == 1);
        }
        scene_stop_and_compare(scene);
        rig_lose_nvram(&scene->rig);
        scene_open(scene);
        CHECK(scene_status(scene).recovery == FTL_RECOVERY_NONE);
        scene_free(scene);
    }
}

/* Such a card is too large to copy for fsck.exfat, so the auditor alone judges it. */
static void adopt_and_record(struct rig *rig)
{
    struct disk card = rig_card(rig);
    put_on(&card, clip);
    rig->card.written_bytes = 0;
    REQUIRE(!rig_open(rig), "%s", rig->messages.text);
    CHECK(rig->card.written_bytes < MIB);
    struct disk volume = volume_disk(&rig->ftl);
    expect_sample(&volume, clip);
    put_on(&volume, other);
    OK(rig_stop(rig));
    expect_sound(&card, 0);
    expect_sample(&card, clip);
    expect_sample(&card, other);
}

static struct rig *real_rig(uint64_t card_bytes)
{
    struct rig *rig = memory_zeroed(1, sizeof *rig);
    rig_init(rig, (struct rig_shape){.card_bytes = card_bytes,
                                     .page_bytes = 16 * KIB,
                                     .unit_bytes = 4 * MIB,
                                     .nvram_bytes = 2 * MIB});
    return rig;
}

static void real_rig_free(struct rig *rig)
{
    rig_free(rig);
    free(rig);
}

Test(exfat, cards_of_64_gb_are_adopted_as_their_formatters_lay_them_out)
{
    static const struct {
        const char *name;
        uint32_t start_sector;
        uint32_t fat_offset;
        uint32_t align_bytes;
    } layouts[] = {
        {"the SD Association", 32768, 16384, 16 * MIB},
        {"Windows", 2048, 2048, MIB},
        {"a FAT close to the boot regions", 2048, 128, 128 * KIB},
    };

    for (size_t i = 0; i < sizeof layouts / sizeof *layouts; i++) {
        struct rig *rig = real_rig(UINT64_C(59) * GIB);
        struct disk card = rig_card(rig);
        in_case("%s", layouts[i].name);
        OK(mkfs(&card, &(struct mkfs_options){.exfat = true,
                                              .table = MKFS_MBR,
                                              .cluster_bytes = 128 * KIB,
                                              .start_sector = layouts[i].start_sector,
                                              .reserved_sectors = layouts[i].fat_offset,
                                              .align_bytes = layouts[i].align_bytes}));
        adopt_and_record(rig);
        real_rig_free(rig);
    }
}

Test(exfat, a_card_from_mkfs_exfat_is_adopted)
{
    for (int packs = 0; packs < 2; packs++) {
        struct rig *rig = real_rig(128 * MIB);
        struct disk card = rig_card(rig);
        TOOL("rm", "-f", TOOL_IMAGE);
        TOOL("truncate", "-s", "128M", TOOL_IMAGE);
        TOOL("mkfs.exfat", packs ? "--pack-bitmap" : "--cluster-size=32K", TOOL_IMAGE);
        tool_image_load(&rig->card.bytes);
        adopt_and_record(rig);
        expect_clean(&card);
        real_rig_free(rig);
    }
}

static void expect_last_bytes(const struct disk *disk, uint64_t length_bytes, const char *text)
{
    struct audit audit;
    char found[SECTOR_BYTES];
    OK(audit_open(&audit, disk));
    const struct audit_file *file = audit_find(&audit, clip.path);
    CHECK(!audit.flaws && file->length_bytes == length_bytes && file->valid_bytes == length_bytes);
    OK(runs_read(&file->clusters, &audit.layout, disk, found, sizeof found,
                 length_bytes - sizeof found));
    CHECK(strcmp(found, text) == 0);
    audit_free(&audit);
}

Test(exfat, a_file_above_4_gib_is_adopted_and_overwritten)
{
    const uint64_t length = 5 * GIB;
    char sector[SECTOR_BYTES] = "as adopted";
    struct rig *rig = real_rig(8 * GIB);
    struct disk card = rig_card(rig);
    struct set set;
    OK(mkfs(&card, &(struct mkfs_options){.exfat = true,
                                          .cluster_bytes = MIB,
                                          .reserved_sectors = 2048,
                                          .align_bytes = MIB}));
    put_on(&card, clip);
    set_open(&set, &card, clip.path);
    store64(set.bytes + XSET_LENGTH, length);
    store64(set.bytes + XSET_VALID, length);
    set_store(&set, true);
    uint32_t first = load32(set.bytes + XSET_CLUSTER);
    mark_clusters(&set, first, (uint32_t)(length / MIB), true);
    OK(card.write(card.context, sector, sizeof sector,
                  layout_cluster(&set.layout, first) + length - sizeof sector));

    REQUIRE(!rig_open(rig), "%s", rig->messages.text);
    struct disk volume = volume_disk(&rig->ftl);
    expect_last_bytes(&volume, length, "as adopted");
    set_open(&set, &volume, clip.path);
    strcpy(sector, "overwritten");
    OK(ftl_write(rig->ftl, sector, sizeof sector,
                 layout_cluster(&set.layout, load32(set.bytes + XSET_CLUSTER)) + length -
                     sizeof sector));
    OK(rig_stop(rig));
    expect_last_bytes(&card, length, "overwritten");
    real_rig_free(rig);
}

Test(exfat, valid_data_below_the_size_stays_so)
{
    struct scene *scene = with_clip();
    struct set set;
    set_open(&set, &scene->volume, clip.path);
    store64(set.bytes + XSET_VALID, 12345);
    set_store(&set, true);
    scene_wait(scene, PUBLISH_MS);
    scene_crash(scene);
    scene_stop_and_compare(scene);
    set_open(&set, &scene->card, clip.path);
    CHECK(load64(set.bytes + XSET_VALID) == 12345 &&
          load64(set.bytes + XSET_LENGTH) == clip.size_bytes);
    scene_free(scene);
}

static void tear_set(struct set *set)
{
    set->bytes[XSET_CHECKSUM] ^= 0x55;
    set_store(set, false);
}

static void leave_the_row_without_a_chain(struct set *set)
{
    CHECK(set->bytes[XSET_FLAGS] & XFLAG_NO_CHAIN);
    set->bytes[XSET_FLAGS] &= (uint8_t)~XFLAG_NO_CHAIN;
    set_store(set, true);
}

static void leak_clusters(struct set *set)
{
    mark_clusters(set, 2000, 30, true);
}

Test(exfat, repair_keeps_the_file_through_each_interrupted_change)
{
    void (*const harms[])(struct set *) = {tear_set, leave_the_row_without_a_chain, leak_clusters};

    for (size_t i = 0; i < 2 * sizeof harms / sizeof *harms; i++) {
        struct scene *scene = with_clip();
        struct set set;
        in_case("harm %zu", i);
        set_open(&set, &scene->volume, clip.path);
        harms[i / 2](&set);
        /* Long enough for a checkpoint, so that the log no longer tells what happened. */
        scene_wait(scene, i % 2 * 400 * SECONDS);
        scene_crash(scene);
        CHECK(scene_status(scene).repairs > 0 && !has_path(&scene->volume, "/FOUND.000"));
        expect_clean(&scene->volume);
        expect_sample(&scene->volume, clip);
        scene_free(scene);
    }
}

Test(exfat, a_file_in_a_directory_that_has_no_name_yet_is_found)
{
    struct scene *scene = mounted((struct mkfs_options){.exfat = true, .cluster_bytes = 4096},
                                  (struct client_options){0});
    struct set root;
    put_sample(scene->client, (struct sample){"/first", 1, 1});
    OK(client_sync(scene->client));
    set_open(&root, &scene->volume, "/first");
    put_sample(scene->client, clip);
    set_store(&root, false);
    CHECK(!has_path(&scene->volume, "/DCIM"));
    scene_crash(scene);
    expect_clean(&scene->volume);
    CHECK(count_copies(&scene->volume, clip) == 1);
    scene_free(scene);
}

static void expect_opaque(struct scene *scene, const char *text)
{
    scene_wait(scene, PUBLISH_MS);
    const char *reason = scene_status(scene).opaque_reason;
    REQUIRE(reason && strstr(reason, text), "the reason is: %s", reason);
    scene_crash(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_stop(scene);
    expect_clean(&scene->card);
    scene_free(scene);
}

Test(exfat, what_is_not_followed_is_opaque_and_says_why)
{
    struct scene *scene = with_clip();
    struct set set;
    set_open(&set, &scene->volume, clip.path);
    set.bytes[++set.bytes[XSET_SECONDARIES] * DIRENT_BYTES] = XTYPE_NAME + 5;
    set_store(&set, true);
    expect_opaque(scene, "critical entry");

    scene = with_clip();
    OK(mkfs(&scene->volume, &(struct mkfs_options){.exfat = true, .fat_count = 2}));
    expect_opaque(scene, "TexFAT");

    scene = with_clip();
    OK(mkfs(&scene->volume, &(struct mkfs_options){.exfat = true, .cluster_bytes = MIB}));
    expect_opaque(scene, "clusters of its size");
}

/* mkfs.exfat writes the boot sector first. The clock stands still, so the NVRAM's size counts. */
Test(exfat, a_format_that_was_seen_half_done_does_not_hold_up_the_card)
{
    struct scene *scene =
        scene_new((struct rig_shape){.volume_bytes = 16 * MIB, .nvram_bytes = MIB});
    struct fat32_layout layout;
    uint8_t root[SECTOR_BYTES];
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.exfat = true, .cluster_bytes = 4096}));
    OK(layout_find(&layout, &scene->volume));
    uint64_t place = layout_cluster(&layout, layout.root_cluster);
    OK(scene->volume.read(scene, root, sizeof root, place));
    OK(scene->volume.trim(scene, sizeof root, place));
    OK(ftl_work(scene->rig.ftl));
    const char *reason = scene_status(scene).opaque_reason;
    REQUIRE(reason && strstr(reason, "no bitmap"), "the reason is: %s", reason);
    OK(scene->volume.write(scene, root, sizeof root, place));

    scene_mount(scene, (struct client_options){0});
    put_sample(scene->client, clip);
    OK(client_sync(scene->client));
    put_sample(scene->client, (struct sample){"/later", 2 * MIB, 12});
    OK(client_sync(scene->client));
    expect_sample(&scene->card, clip);
    scene_free(scene);
}

Test(exfat, a_card_that_cannot_be_adopted_is_refused_untouched)
{
    static const struct {
        struct mkfs_options format;
        const char *text;
    } cases[] = {
        {{.exfat = true, .fat_count = 2}, "TexFAT"},
        {{.exfat = true, .cluster_bytes = 32 * MIB}, "clusters too large"},
        {{.exfat = true, .reserved_sectors = 24}, "superblock"},
    };

    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        struct scene *scene =
            scene_new((struct rig_shape){.card_bytes = 512 * MIB, .unit_bytes = 4 * MIB});
        in_case("%s", cases[i].text);
        OK(mkfs(&scene->card, &cases[i].format));
        scene_expect_refusal(scene, cases[i].text);
        scene_free(scene);
    }
}

/* It has no dot entries, and the file needs no chain: only zeros and the bitmap change. */
Test(exfat, a_file_that_a_pc_puts_in_an_empty_directory_is_kept)
{
    struct scene *scene = mounted((struct mkfs_options){.exfat = true, .cluster_bytes = 4096},
                                  (struct client_options){0});
    const struct sample note = {"/DCIM/Note.txt", 100, 12};
    struct set directory;
    OK(client_mkdir(scene->client, "/DCIM"));
    scene_stop(scene);
    set_open(&directory, &scene->card, "/DCIM");
    put_on(&scene->card, note);
    /* Not every driver gives the directory a new date. */
    set_store(&directory, false);
    scene_open(scene);
    expect_sample(&scene->volume, note);
    scene_free(scene);
}

Test(exfat, the_hidden_file_keeps_a_pc_off_the_state_and_out_of_the_volume)
{
    struct scene *scene = with_clip();
    struct audit audit;
    scene_stop(scene);
    OK(audit_open(&audit, &scene->card));
    CHECK(audit.hidden_clusters > 0);
    audit_free(&audit);
    put_on(&scene->card, other);
    scene_open(scene);
    OK(audit_open(&audit, &scene->volume));
    CHECK(!audit.flaws && !audit.hidden_clusters && audit.files.count == 4);
    audit_free(&audit);
    expect_sample(&scene->volume, clip);
    expect_sample(&scene->volume, other);
    scene_stop_and_compare(scene);
    scene_free(scene);
}

/* A plain card with `clip` on it. */
static struct scene *plain_card(struct fat32_layout *layout)
{
    struct scene *scene = scene_new((struct rig_shape){.card_bytes = 16 * MIB});
    struct audit audit;
    OK(mkfs(&scene->card, &(struct mkfs_options){.exfat = true, .cluster_bytes = 4096}));
    put_on(&scene->card, clip);
    OK(audit_open(&audit, &scene->card));
    *layout = audit.layout;
    audit_free(&audit);
    return scene;
}

static void lose_sectors(struct scene *scene, uint64_t offset, uint32_t count)
{
    extents_add(&scene->rig.card.unreadable, (uint32_t)(offset / SECTOR_BYTES), count);
}

Test(exfat, an_unreadable_sector_of_a_plain_card_costs_no_footage)
{
    for (unsigned place = 0; place < 4; place++) {
        struct fat32_layout layout;
        struct scene *scene = plain_card(&layout);
        const uint64_t offsets[] = {2 * XBOOT_REGION_SECTORS * SECTOR_BYTES,
                                    layout.fat - SECTOR_BYTES, layout.bitmap,
                                    layout_cluster(&layout, layout.root_cluster)};
        in_case("byte %u", (unsigned)offsets[place]);
        lose_sectors(scene, offsets[place], 1);
        scene_open(scene);
        expect_clean(&scene->volume);
        CHECK(count_copies(&scene->volume, clip) == 1);
        /* Only the root's sector held a name. */
        CHECK(has_path(&scene->volume, clip.path) == (place < 3));
        scene_free(scene);
    }
}

Test(exfat, a_card_whose_superblocks_are_unreadable_does_not_pass_for_a_plain_one)
{
    for (unsigned was_adopted = 0; was_adopted < 2; was_adopted++) {
        struct fat32_layout layout;
        struct scene *scene = was_adopted ? plain_card(&layout) : with_clip();
        if (was_adopted)
            scene_open(scene);
        scene_stop(scene);
        lose_sectors(scene, 2 * XBOOT_REGION_SECTORS * SECTOR_BYTES, 8);
        scene_expect_refusal(scene, "would have its superblocks");
        scene_free(scene);
    }
}

Test(exfat, a_repair_that_meets_what_it_cannot_follow_does_not_call_the_card_sound)
{
    struct fat32_layout layout;
    struct scene *scene = plain_card(&layout);
    struct plain_findings findings;
    struct set set;
    set_open(&set, &scene->card, clip.path);
    set.bytes[++set.bytes[XSET_SECONDARIES] * DIRENT_BYTES] = XTYPE_NAME + 5;
    set_store(&set, true);
    /* Only a repair looks into a directory that the bitmap shows as free. */
    set_open(&set, &scene->card, "/DCIM");
    mark_clusters(&set, load32(set.bytes + XSET_CLUSTER), 1, false);
    CHECK(plain_check(&scene->rig.card.card, true, &scene->rig.options.report, &findings) < 0);
    scene_expect_message(scene, "cannot be mended: its exFAT has a critical entry");
    CHECK(scene->rig.card.written_bytes == 0);
    scene_free(scene);
}
