/* Cards and volumes that Windows and FatFs must take for FAT32. */
#include <criterion/criterion.h>

#include "ftl/checkpoint/superblock.h"
#include "tests/unit/scene.h"

#define LEAST_CLUSTERS 65525U
#define MOST_FAT_BYTES (UINT64_C(512) << 20)

static const struct sample clip = {"/DCIM/Clip.mp4", 700000, 1};
static const struct sample last_clip = {"/DCIM/Last.mp4", 50000, 2};

static struct fat32_layout layout_of(const struct disk *disk)
{
    struct fat32_layout layout;

    OK(layout_find(&layout, disk));
    return layout;
}

static bool has_large_fat(struct scene *scene)
{
    struct fat32_layout layout = layout_of(&scene->card);

    return layout.data - layout.fat >= MOST_FAT_BYTES;
}

Test(portable, a_small_card_gives_a_volume_of_enough_clusters_or_is_refused)
{
    unsigned adopted = 0;

    for (uint64_t size = 33 * MIB + 512 * KIB; size < 48 * MIB; size += 2 * MIB) {
        struct scene *scene = scene_new((struct rig_shape){.card_bytes = size, .unit_bytes = MIB});
        in_case("%u KiB", (unsigned)(size / KIB));
        OK(mkfs(&scene->card, &(struct mkfs_options){.cluster_bytes = 512}));
        CHECK(layout_of(&scene->card).cluster_end - 2 >= LEAST_CLUSTERS);
        if (rig_open(&scene->rig) == 0) {
            struct disk volume = volume_disk(&scene->rig.ftl);
            CHECK(layout_of(&volume).cluster_end - 2 >= LEAST_CLUSTERS);
            adopted++;
        } else {
            CHECK(adopted == 0 && size < 37 * MIB);
            scene_expect_refusal(scene, "too few clusters");
        }
        scene_free(scene);
    }
}

Test(portable, a_volume_with_the_least_spare_can_be_filled_and_rewritten)
{
    struct scene *scene = scene_new((struct rig_shape){.card_bytes = 37 * MIB, .unit_bytes = MIB});

    OK(mkfs(&scene->card, &(struct mkfs_options){.cluster_bytes = 512}));
    scene_open(scene);
    scene_mount(scene, (struct client_options){0});
    for (uint64_t tag = 0; tag < 2; tag++) {
        if (tag)
            OK(client_remove(scene->client, client_find(scene->client, "/ALL")));
        put_sample(scene->client,
                   (struct sample){"/ALL", (uint32_t)client_free_bytes(scene->client), tag});
    }
    scene_stop_and_compare(scene);
    scene_free(scene);
}

static struct scene *large_card(uint64_t card_bytes)
{
    struct scene *scene = scene_new((struct rig_shape){.card_bytes = card_bytes,
                                                       .page_bytes = 64 * KIB,
                                                       .unit_bytes = 4 * MIB,
                                                       .nvram_bytes = 2 * MIB});

    OK(rig_open(&scene->rig));
    return scene;
}

Test(portable, a_large_card_gets_a_fat_that_windows_accepts)
{
    struct scene *scene = large_card(238 * GIB);

    CHECK(!has_large_fat(scene));
    scene_free(scene);
}

/* Its formatting was interrupted, with the layout that release 1.0 chose. */
static struct scene *card_with_a_large_fat(void)
{
    struct scene *scene = large_card(66 * GIB);
    struct sparse *card = &scene->rig.card.bytes;
    uint8_t bytes[SUPERBLOCK_BYTES];
    struct superblock superblock;

    OK(rig_stop(&scene->rig));
    sparse_read(card, bytes, sizeof bytes, 64 * KIB);
    CHECK(superblock_decode(&superblock, bytes, 128, UINT32_MAX) == SUPERBLOCK_GOOD);
    superblock.state = SUPERBLOCK_FORMING;
    superblock.layout.data_start += 5 * superblock.layout.unit_sectors;
    extents_clear(&superblock.journal.area);
    extents_set(&superblock.journal.area, 0, 128, superblock.layout.data_start);
    superblock_encode(&superblock, bytes);
    extents_clear(&superblock.journal.area);
    sparse_zero(card, GIB, 0);
    sparse_write(card, bytes, sizeof bytes, 64 * KIB);
    OK(rig_open(&scene->rig));
    CHECK(has_large_fat(scene));
    return scene;
}

static void put_on(const struct disk *disk, struct sample sample)
{
    struct client *client;

    OK(client_mount(&client, disk, &(struct client_options){0}));
    put_sample(client, sample);
    OK(client_unmount(client));
}

Test(portable, a_fat_that_is_too_large_is_made_smaller_however_the_card_was_left)
{
    enum {
        STOPPED,
        KILLED,
        WITHOUT_NVRAM,
        WAYS
    };

    for (unsigned way = 0; way < WAYS; way++) {
        struct scene *scene = card_with_a_large_fat();
        struct disk volume = volume_disk(&scene->rig.ftl);
        in_case("way %u", way);
        OK(ftl_make_filesystem(scene->rig.ftl, FS_FAT32, false));
        put_on(&volume, clip);
        scene_wait(scene, 2 * PUBLISH_MS);
        put_on(&volume, last_clip);
        (way == STOPPED ? scene_stop : scene_kill)(scene);
        if (way == WITHOUT_NVRAM)
            rig_lose_nvram(&scene->rig);
        uint64_t written_bytes = scene->rig.card.written_bytes;
        OK(rig_open(&scene->rig));
        CHECK(!has_large_fat(scene));
        expect_sample(&scene->card, clip);
        expect_sample(&volume, clip);
        OK(rig_stop(&scene->rig));
        CHECK(scene->rig.card.written_bytes - written_bytes < 16 * MIB);
        expect_sound(&scene->card, 0);
        if (way != WITHOUT_NVRAM)
            expect_sample(&scene->card, last_clip);
        scene_free(scene);
    }
}

Test(portable, a_cut_between_superblock_and_boot_sector_costs_an_opaque_volume_nothing)
{
    struct scene *scene = card_with_a_large_fat();
    uint8_t boot_area[8 * KIB];
    char found[8] = "";

    OK(ftl_write(scene->rig.ftl, "precious", sizeof found, MIB));
    OK(rig_stop(&scene->rig));
    sparse_read(&scene->rig.card.bytes, boot_area, sizeof boot_area, 0);
    OK(rig_open(&scene->rig));
    OK(rig_stop(&scene->rig));
    sparse_write(&scene->rig.card.bytes, boot_area, sizeof boot_area, 0);
    OK(rig_open(&scene->rig));
    OK(ftl_read(scene->rig.ftl, found, sizeof found, MIB));
    CHECK(memcmp(found, "precious", sizeof found) == 0);
    OK(rig_stop(&scene->rig));
    CHECK(!has_large_fat(scene));
    scene_free(scene);
}
