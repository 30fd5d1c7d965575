/* Whose sectors are these? Partition tables, stale marks, and cards under another name. */
#include <criterion/criterion.h>
#include <errno.h>
#include <stdio.h>

#include "tests/unit/partitioner.h"
#include "tests/unit/scene.h"

static const struct sample precious = {"/PRECIOUS.MP4", 70000, 1};
static const struct sample recorded = {"/RECORDED.MP4", 400000, 2};

/* A part of the scene's card under a name of its own, as a partition's device is. */
struct alias {
    struct card card;
    struct scene *scene;
    uint64_t offset;
    uint64_t unreadable; /* the offset of such a sector, or UINT64_MAX */
};

static int alias_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct alias *alias = (struct alias *)card;

    CHECK(offset + length_bytes <= card->size_bytes);
    if (alias->unreadable >= offset && alias->unreadable < offset + length_bytes)
        return -EIO;
    sparse_read(&alias->scene->rig.card.bytes, buffer, length_bytes, alias->offset + offset);
    return 0;
}

static int alias_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct alias *alias = (struct alias *)card;

    CHECK(offset + length_bytes <= card->size_bytes);
    CHECK(!card->device_offset_bytes || offset == 0 ||
          (card->device_offset_bytes + offset) % alias->scene->rig.options.page_bytes == 0);
    sparse_write(&alias->scene->rig.card.bytes, buffer, length_bytes, alias->offset + offset);
    return 0;
}

static int alias_flush(struct card *card, const char *barrier)
{
    (void)card;
    (void)barrier;
    return 0;
}

static struct alias alias_of(struct scene *scene, uint64_t offset, uint64_t size_bytes)
{
    static const struct card_ops ops = {
        .read = alias_read, .write = alias_write, .flush = alias_flush};
    struct alias alias = {scene->rig.card.card, scene, offset, UINT64_MAX};

    alias.card.ops = &ops;
    alias.card.size_bytes = size_bytes;
    return alias;
}

static int open_alias(struct alias *alias)
{
    struct rig *rig = &alias->scene->rig;

    messages_clear(&rig->messages);
    int error = ftl_open(&rig->ftl, &alias->card, &rig->nvram.nvram, &rig->options);
    if (!error)
        alias->scene->volume = volume_disk(&rig->ftl);
    return error;
}

static void put_on(const struct disk *disk, struct sample sample)
{
    struct client *client;

    OK(client_mount(&client, disk, &(struct client_options){0}));
    put_sample(client, sample);
    OK(client_unmount(client));
}

static void put_bytes(struct scene *scene, const char *bytes, uint64_t offset)
{
    sparse_write(&scene->rig.card.bytes, bytes, strlen(bytes), offset);
}

static void flip(struct scene *scene, uint64_t bit)
{
    uint8_t byte;

    sparse_read(&scene->rig.card.bytes, &byte, 1, bit / 8);
    byte ^= (uint8_t)(1U << bit % 8);
    sparse_write(&scene->rig.card.bytes, &byte, 1, bit / 8);
}

/* Whether the card is as it was, apart from a stretch. */
static bool is_same_outside(const struct sparse *before, const struct sparse *now,
                            const struct part *part)
{
    struct sparse copies[2];

    for (size_t i = 0; i < 2; i++) {
        sparse_clone(&copies[i], i ? now : before);
        sparse_zero(&copies[i], part->size_bytes, part->offset);
    }
    bool is_same = sparse_equal(&copies[0], &copies[1]);
    sparse_free(&copies[0]);
    sparse_free(&copies[1]);
    return is_same;
}

enum filling {
    FILL_FAT32,
    FILL_OVERSIZED, /* a FAT32 that claims more than its partition */
    FILL_EXT4,      /* over a FAT32, whose backup boot sector is still there */
    FILL_SWAP,      /* likewise, and its boot sector too */
    FILL_NOISE,
    FILL_COUNT,
};

struct random_card {
    struct scene *scene;
    struct prng prng;
    enum scheme scheme;
    uint32_t sector_bytes;
    struct part parts[4];
    enum filling fillings[4];
    size_t count;
    bool has_stale_boot;
};

static struct sample sample_in(size_t index)
{
    return (struct sample){precious.path, precious.size_bytes, 100 + index};
}

static void fill(struct random_card *card, size_t index)
{
    struct part part = card->parts[index];
    enum filling filling = card->fillings[index];
    uint8_t noise[8 * KIB];

    part.size_bytes += filling == FILL_OVERSIZED ? 256 * KIB : 0;
    struct disk disk = part_disk(&part);
    prng_fill(&card->prng, noise, sizeof noise);
    OK(disk.write(&part, noise, sizeof noise, card->parts[index].size_bytes - sizeof noise));
    if (filling == FILL_NOISE) {
        OK(disk.write(&part, noise, sizeof noise, 0));
        return;
    }
    OK(mkfs(&disk, &(struct mkfs_options){.sector_bytes = card->sector_bytes,
                                          .cluster_bytes = 4096,
                                          .reserved_sectors = 64,
                                          .serial = 1 + (uint32_t)index}));
    put_on(&disk, sample_in(index));
    if (filling == FILL_EXT4) {
        sparse_zero(&card->scene->rig.card.bytes, 2 * KIB, part.offset);
        put_bytes(card->scene, "\x53\xEF", part.offset + 1080);
    }
    if (filling == FILL_SWAP)
        put_bytes(card->scene, "SWAPSPACE2", part.offset + 4086);
}

static void make_random_card(struct random_card *card, unsigned seed)
{
    struct prng *prng = &card->prng;
    uint64_t end = 32 * KIB;

    *card = (struct random_card){.prng = {seed}};
    card->scheme = (enum scheme)prng_below(prng, SCHEME_COUNT);
    card->sector_bytes = prng_percent(prng, 60) ? 512 : 512U << prng_between(prng, 1, 3);
    card->count = prng_between(prng, 1, 4);
    for (size_t i = 0; i < card->count; i++) {
        uint64_t gap =
            prng_between(prng, card->scheme == SCHEME_LOGICAL, prng_percent(prng, 50) ? 1 : 70);
        card->parts[i] =
            (struct part){.offset = end + gap * card->sector_bytes,
                          .size_bytes = 5 * MIB + i * 16 * KIB + prng_below(prng, 4) * 512 * KIB +
                                        prng_below(prng, 3) * card->sector_bytes,
                          .is_efi = prng_percent(prng, 15)};
        card->fillings[i] =
            prng_percent(prng, 50) ? FILL_FAT32 : (enum filling)prng_below(prng, FILL_COUNT);
        end = card->parts[i].offset + card->parts[i].size_bytes;
    }
    card->scene = scene_new((struct rig_shape){.card_bytes = round_up(end + 512 * KIB, 4 * KIB),
                                               .page_bytes = 2048U << prng_below(prng, 3),
                                               .unit_bytes = 128 * KIB});
    card->has_stale_boot = prng_percent(prng, 40);
    if (card->has_stale_boot)
        OK(mkfs(&card->scene->card, &(struct mkfs_options){.cluster_bytes = 4096}));
    for (size_t i = 0; i < card->count; i++) {
        card->parts[i].whole = &card->scene->card;
        fill(card, i);
    }
    partition(&card->scene->card, card->scheme, card->sector_bytes, card->parts, card->count);
}

/* The one that has to be adopted, or null if a refusal is right too. */
static const struct part *find_obvious(const struct random_card *card)
{
    const struct part *best = NULL;

    for (size_t i = 0; i < card->count; i++)
        if (card->fillings[i] == FILL_FAT32 && !card->parts[i].is_efi &&
            (!best || card->parts[i].size_bytes > best->size_bytes))
            best = &card->parts[i];
    return best;
}

static void damage_at_random(struct random_card *card, struct alias *alias)
{
    struct prng *prng = &card->prng;
    const struct part *part = &card->parts[prng_below(prng, card->count)];
    uint64_t table = prng_percent(prng, 50)           ? 0
                     : card->scheme == SCHEME_LOGICAL ? part->offset - card->sector_bytes
                     : card->scheme == SCHEME_GPT ? card->sector_bytes * prng_between(prng, 1, 2)
                                                  : 0;
    uint64_t entries = table == 0 || card->scheme != SCHEME_GPT ? table + 446 : table;

    switch (prng_below(prng, 4)) {
    case 0:
        flip(card->scene, 8 * entries + prng_below(prng, UINT64_C(8) * 66));
        break;
    case 1:
        flip(card->scene, 8 * part->offset + prng_below(prng, UINT64_C(8) * 72));
        break;
    case 2:
        alias->unreadable = table;
        break;
    default:
        alias->card.size_bytes = part->offset + prng_between(prng, 1, 4) * MIB;
    }
}

Test(partitions, nothing_changes_outside_the_chosen_one_and_nothing_at_all_on_a_refusal)
{
    unsigned outcomes[2] = {0};

    EACH_SEED(seed, 300)
    {
        struct random_card card;
        struct sparse before;
        make_random_card(&card, seed);
        struct scene *scene = card.scene;
        struct alias alias = alias_of(scene, 0, scene->card.size_bytes);
        const struct part *expected = find_obvious(&card);
        size_t asked = prng_below(&card.prng, 3 * card.count);
        if (asked < card.count) {
            scene->rig.options.purpose = FTL_ADOPT;
            scene->rig.options.partition =
                (uint32_t)asked + (card.scheme == SCHEME_LOGICAL ? 5 : 1);
            expected = card.fillings[asked] == FILL_FAT32 ? &card.parts[asked] : NULL;
        }
        bool is_damaged = prng_percent(&card.prng, 40);
        if (is_damaged)
            damage_at_random(&card, &alias);
        sparse_clone(&before, &scene->rig.card.bytes);
        int error = open_alias(&alias);
        outcomes[!error]++;
        REQUIRE(!error || is_damaged || !expected, "refused: %s", scene->rig.messages.text);
        if (error) {
            REQUIRE(scene->rig.messages.errors == 1, "it said: %s", scene->rig.messages.text);
            CHECK(sparse_equal(&before, &scene->rig.card.bytes));
            CHECK(bytes_zero(scene->rig.nvram.nvram.bytes, scene->rig.nvram.nvram.size_bytes));
        } else {
            size_t index = 0;
            while (index < card.count && count_copies(&scene->volume, sample_in(index)) == 0)
                index++;
            REQUIRE(index < card.count, "the volume has no file: %s", scene->rig.messages.text);
            CHECK(is_damaged || !expected || expected == &card.parts[index]);
            CHECK(card.fillings[index] == FILL_FAT32 || is_damaged);
            put_on(&scene->volume, recorded);
            OK(rig_stop(&scene->rig));
            CHECK(is_same_outside(&before, &scene->rig.card.bytes, &card.parts[index]));
            struct disk bare = part_disk(&card.parts[index]);
            expect_sample(&bare, recorded);
        }
        sparse_free(&before);
        scene_free(scene);
    }
    CHECK(first_seed() != 0 || (outcomes[0] > 0 && outcomes[1] > 0));
}

static struct scene *partitioned(enum scheme scheme, struct part *part)
{
    struct scene *scene = scene_new((struct rig_shape){.card_bytes = 12 * MIB});

    part->whole = &scene->card;
    partition(&scene->card, scheme, SECTOR_BYTES, part, 1);
    return scene;
}

static void write_opaque(struct scene *scene)
{
    uint8_t *bytes = sample_bytes(precious);

    OK(ftl_zero(scene->rig.ftl, ftl_size(scene->rig.ftl), 0));
    OK(ftl_write(scene->rig.ftl, bytes, precious.size_bytes, MIB));
    OK(rig_stop(&scene->rig));
    free(bytes);
}

static void expect_opaque(struct alias *alias)
{
    uint8_t *bytes = sample_bytes(precious);
    uint8_t *found = memory_zeroed(precious.size_bytes, 1);

    REQUIRE(open_alias(alias) == 0, "refused: %s", alias->scene->rig.messages.text);
    OK(ftl_read(alias->scene->rig.ftl, found, precious.size_bytes, MIB));
    CHECK(memcmp(found, bytes, precious.size_bytes) == 0);
    free(bytes);
    free(found);
}

Test(partitions, a_volume_opens_by_its_partitions_name_and_by_the_whole_disks)
{
    for (unsigned i = 0; i < 4 * SCHEME_COUNT; i++) {
        struct part part = {.offset = i & 1 ? MIB : UINT64_C(63) * 512, .size_bytes = 10 * MIB};
        struct scene *scene = partitioned((enum scheme)(i / 4), &part);
        struct alias names[] = {alias_of(scene, part.offset, part.size_bytes),
                                alias_of(scene, 0, scene->card.size_bytes)};
        struct disk disk = part_disk(&part);
        struct sparse before;
        size_t first = i >> 1 & 1;
        in_case("case %u", i);
        OK(mkfs(&disk, &(struct mkfs_options){.cluster_bytes = 4096}));
        sparse_clone(&before, &scene->rig.card.bytes);
        OK(open_alias(&names[first]));
        write_opaque(scene);
        for (size_t turn = 1; turn < 3; turn++) {
            expect_opaque(&names[(first + turn) % 2]);
            write_opaque(scene);
        }
        CHECK(is_same_outside(&before, &scene->rig.card.bytes, &part));
        sparse_free(&before);
        scene_free(scene);
    }
}

Test(partitions, pages_and_units_are_the_devices_wherever_the_partition_begins)
{
    for (unsigned i = 0; i < 4; i++) {
        struct part part = {.offset = i & 1 ? 40 * KIB : UINT64_C(63) * 512,
                            .size_bytes = 10 * MIB};
        struct scene *scene = partitioned(SCHEME_PRIMARY, &part);
        struct alias inner = alias_of(scene, part.offset, part.size_bytes);
        struct alias whole = alias_of(scene, 0, scene->card.size_bytes);
        struct disk bare = part_disk(&part);
        struct sparse before;
        bool is_blank = i & 2;
        in_case("case %u", i);
        inner.card.device_offset_bytes = part.offset;
        if (!is_blank)
            OK(mkfs(&bare, &(struct mkfs_options){.cluster_bytes = 4096}));
        sparse_clone(&before, &scene->rig.card.bytes);
        OK(open_alias(&inner));
        if (is_blank)
            OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 4096}));
        put_on(&scene->volume, recorded);
        OK(rig_stop(&scene->rig));
        expect_clean(&bare);
        expect_sample(&bare, recorded);
        for (size_t turn = 0; turn < 2; turn++) {
            OK(open_alias(turn ? &inner : &whole));
            CHECK(scene_status(scene).recovery == FTL_RECOVERY_NONE);
            expect_sample(&scene->volume, recorded);
            OK(rig_stop(&scene->rig));
        }
        CHECK(is_same_outside(&before, &scene->rig.card.bytes, &part));
        sparse_free(&before);
        scene_free(scene);
    }
}

/* An opaque volume, which adopting again would lose, in a partition. */
static struct scene *opaque_in_partition(struct part *part)
{
    *part = (struct part){.offset = MIB, .size_bytes = 10 * MIB};
    struct scene *scene = partitioned(SCHEME_PRIMARY, part);
    struct alias inner = alias_of(scene, part->offset, part->size_bytes);

    OK(open_alias(&inner));
    write_opaque(scene);
    return scene;
}

Test(partitions, no_flipped_bit_in_table_boot_sector_or_superblock_costs_the_volume)
{
    const uint64_t fields[][2] = {
        {446, 16}, {510, 2}, {MIB, 72}, {MIB + 8 * KIB, 13}, {MIB + 10 * KIB, 13}};
    struct part part;
    struct scene *scene = opaque_in_partition(&part);
    struct alias whole = alias_of(scene, 0, scene->card.size_bytes);

    scene->rig.options.purpose = FTL_INSPECT;
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        for (uint64_t bit = 8 * fields[i][0]; bit < 8 * (fields[i][0] + fields[i][1]); bit++) {
            in_case("byte %llu, bit %u", (unsigned long long)bit / 8, (unsigned)(bit % 8));
            flip(scene, bit);
            expect_opaque(&whole);
            rig_kill(&scene->rig);
            flip(scene, bit);
        }
    scene_free(scene);
}

Test(partitions, nor_does_one_of_them_that_cannot_be_read)
{
    const uint64_t places[] = {0, MIB + 8 * KIB, MIB + 10 * KIB};

    for (size_t i = 0; i < COUNT_OF(places); i++) {
        struct part part;
        struct scene *scene = opaque_in_partition(&part);
        struct alias whole = alias_of(scene, 0, scene->card.size_bytes);
        in_case("place %zu", i);
        whole.unreadable = places[i];
        expect_opaque(&whole);
        write_opaque(scene);
        expect_opaque(&whole);
        scene_free(scene);
    }
}

Test(partitions, a_wrong_root_in_the_boot_sector_does_not_hide_the_files_from_an_adoption)
{
    for (unsigned bit = 0; bit < 12; bit++) {
        struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
        in_case("bit %u", bit);
        put_sample(scene->client, precious);
        scene_unmount(scene);
        scene_wait(scene, 2 * PUBLISH_MS);
        scene_kill(scene);
        rig_lose_nvram(&scene->rig);
        flip(scene, 8 * 44 + bit);
        scene_open(scene);
        expect_sample(&scene->volume, precious);
        scene_free(scene);
    }
}

Test(partitions, a_card_that_lost_its_table_is_not_taken_for_blank)
{
    struct part part = {.offset = MIB, .size_bytes = 10 * MIB};
    struct scene *scene = partitioned(SCHEME_PRIMARY, &part);
    struct disk disk = part_disk(&part);

    OK(mkfs(&disk, &(struct mkfs_options){0}));
    sparse_zero(&scene->rig.card.bytes, SECTOR_BYTES, 0);
    scene_expect_refusal(scene, "at sector 2048");
    scene_free(scene);
}

Test(partitions, a_volume_that_a_new_partition_overlaps_can_be_read_and_not_written)
{
    struct part parts[2];
    struct scene *scene = opaque_in_partition(parts);
    struct alias whole = alias_of(scene, 0, scene->card.size_bytes);

    parts[0].size_bytes = 8 * MIB;
    parts[1] = (struct part){.offset = 9 * MIB, .size_bytes = 2 * MIB};
    partition(&scene->card, SCHEME_PRIMARY, SECTOR_BYTES, parts, 2);
    scene_expect_refusal(scene, "overlaps another partition");
    scene->rig.options.purpose = FTL_INSPECT;
    expect_opaque(&whole);
    scene_free(scene);
}

Test(partitions, a_card_that_was_cut_short_is_told_so)
{
    struct part part;
    struct scene *scene = opaque_in_partition(&part);

    scene->rig.card.card.size_bytes = 9 * MIB;
    scene_expect_refusal(scene, "by 2097152 bytes");
    scene_free(scene);
}

Test(partitions, repair_leaves_a_volume_alone_whose_boot_sector_is_older_than_its_table)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
    struct part part = {.offset = 16 * KIB + 512, .size_bytes = 4 * MIB};
    uint8_t *noise = sample_bytes(precious);

    put_sample(scene->client, recorded);
    scene_unmount(scene);
    partition(&scene->volume, SCHEME_PRIMARY, SECTOR_BYTES, &part, 1);
    OK(scene->volume.write(scene, noise, 4 * KIB, part.offset));
    scene_crash(scene);
    CHECK(scene_status(scene).opaque_reason);
    expect_bytes(&scene->volume, &scene->shadow);
    free(noise);
    scene_free(scene);
}

Test(partitions, a_card_that_takes_ours_place_is_not_written_to_and_ours_goes_on_when_it_is_back)
{
    for (int is_copy = 0; is_copy < 2; is_copy++) {
        struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
        struct sparse *slot = &scene->rig.card.bytes;
        struct sparse other;
        scene_stop(scene);
        if (is_copy)
            sparse_clone(&other, slot);
        else
            sparse_init(&other, slot->size_bytes);
        scene_open(scene);
        put_on(&scene->volume, precious);
        struct sparse ours = *slot;
        sparse_clone(slot, &other);
        REQUIRE(rig_wait(&scene->rig, PUBLISH_MS) == -EIO, "%d %s", is_copy,
                scene->rig.messages.text);
        scene_expect_message(scene, "not the card that was opened");
        CHECK(sparse_equal(slot, &other));
        sparse_free(slot);
        *slot = ours;
        expect_sample(&scene->volume, precious);
        scene_wait(scene, PUBLISH_MS);
        scene_stop_and_compare(scene);
        expect_sample(&scene->card, precious);
        sparse_free(&other);
        scene_free(scene);
    }
}

Test(partitions, another_cards_bytes_are_not_taken_for_damage)
{
    struct scene *scene = scene_new_mounted((struct rig_shape){0}, 4096);
    struct sparse *slot = &scene->rig.card.bytes;
    uint8_t sector[SECTOR_BYTES];

    put_sample(scene->client, recorded);
    scene_stop(scene);
    scene_open(scene);
    scene_wait(scene, PUBLISH_MS);
    struct sparse ours = *slot;
    sparse_init(slot, ours.size_bytes);
    OK(mkfs(&scene->card, &(struct mkfs_options){0}));
    CHECK(ftl_read(scene->rig.ftl, sector, sizeof sector, 0) == -EIO);
    sparse_free(slot);
    *slot = ours;
    expect_sample(&scene->volume, recorded);
    CHECK(!messages_contain(&scene->rig.messages, "retired"));
    scene_free(scene);
}
