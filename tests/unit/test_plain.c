/* check --repair on a plain card: it keeps all that it can, and leaves a card that is adopted. */
#include <criterion/criterion.h>
#include <errno.h>

#include "ftl/start/plain.h"
#include "tests/support/fields.h"
#include "tests/unit/damage.h"
#include "tests/unit/scene.h"

static struct scene *plain_scene(void)
{
    struct scene *scene = scene_new((struct rig_shape){.card_bytes = 4 * MIB});

    make_undamaged(&scene->card);
    return scene;
}

static uint64_t count_problems(struct scene *scene, bool mends)
{
    struct plain_findings findings;

    REQUIRE(plain_check(&scene->rig.card.card, mends, &scene->rig.options.report, &findings) == 0 &&
                findings.is_plain,
            "%s", scene->rig.messages.text);
    return findings.problems;
}

static void mend(struct scene *scene)
{
    CHECK(count_problems(scene, false) > 0 && scene->rig.card.written_bytes == 0);
    CHECK(count_problems(scene, true) > 0);
    REQUIRE(count_problems(scene, false) == 0, "%s", scene->rig.messages.text);
    expect_clean(&scene->card);
}

Test(plain, a_sound_card_is_not_written_to)
{
    struct scene *scene = plain_scene();

    CHECK(count_problems(scene, true) == 0 && scene->rig.card.written_bytes == 0);
    scene_free(scene);
}

Test(plain, each_kind_of_damage_is_mended_and_the_card_adopted)
{
    for (size_t i = 0; i < damage_count; i++) {
        struct scene *scene = plain_scene();
        in_case("%s", damages[i].name);
        inflict(&damages[i], &scene->card);
        mend(scene);
        expect_mended(&damages[i], &scene->card);
        scene_open(scene);
        expect_mended(&damages[i], &scene->volume);
        scene_free(scene);
    }
}

static uint32_t cluster_of(const struct audit *audit, const char *path, uint32_t index)
{
    return audit_find(audit, path)->clusters.items[0].first + index;
}

static void garble(const struct audit *audit, uint64_t offset)
{
    uint8_t noise[SECTOR_BYTES];
    struct prng prng = {offset};

    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (uint8_t)prng_next(&prng);
    poke(&audit->disk, offset, noise, sizeof noise);
}

static void free_two_links(const struct audit *audit)
{
    poke_link(audit, cluster_of(audit, victim.path, 1), 0);
    poke_link(audit, cluster_of(audit, victim.path, 3), 0);
}

static void end_early(const struct audit *audit)
{
    poke_link(audit, cluster_of(audit, victim.path, 1), LINK_END);
}

static void lead_into_a_file(const struct audit *audit)
{
    poke_link(audit, cluster_of(audit, victim.path, 1), cluster_of(audit, bystanders[0].path, 0));
}

static void lead_into_a_directory(const struct audit *audit)
{
    poke_link(audit, cluster_of(audit, victim.path, 1), cluster_of(audit, "/DCIM", 0));
}

static void free_everything(const struct audit *audit)
{
    for (uint32_t cluster = 2; cluster < audit->layout.cluster_end; cluster++)
        poke_link(audit, cluster, 0);
}

static void garble_one_fat(const struct audit *audit)
{
    garble(audit, layout_link(&audit->layout, 0, 0));
}

static void garble_both_fats(const struct audit *audit)
{
    garble_one_fat(audit);
    garble(audit, layout_link(&audit->layout, 1, 0));
}

static void garble_boot(const struct audit *audit)
{
    garble(audit, 0);
    garble(audit, SECTOR_BYTES);
}

Test(plain, files_come_back_whole_and_under_their_names)
{
    static const struct {
        const char *name;
        void (*apply)(const struct audit *audit);
    } harms[] = {
        {"two free links", free_two_links},
        {"an early end", end_early},
        {"a link into a file", lead_into_a_file},
        {"a link into a directory", lead_into_a_directory},
        {"no links at all", free_everything},
        {"a garbled FAT", garble_one_fat},
        {"two garbled FATs", garble_both_fats},
        {"a garbled boot sector", garble_boot},
    };

    for (size_t i = 0; i < sizeof harms / sizeof *harms; i++) {
        struct scene *scene = plain_scene();
        struct audit audit;
        in_case("%s", harms[i].name);
        REQUIRE(audit_open(&audit, &scene->card) == 0, "no FAT32");
        harms[i].apply(&audit);
        mend(scene);
        scene_open(scene);
        expect_sample(&scene->volume, victim);
        expect_sample(&scene->volume, bystanders[0]);
        expect_sample(&scene->volume, bystanders[1]);
        CHECK(!has_path(&scene->volume, "/FOUND.000"));
        audit_free(&audit);
        scene_free(scene);
    }
}

Test(plain, a_clip_whose_size_was_never_written_keeps_its_name_and_its_data)
{
    struct scene *scene = plain_scene();
    uint8_t *bytes = sample_bytes(victim);
    struct audit audit;

    REQUIRE(audit_open(&audit, &scene->card) == 0, "no FAT32");
    poke32(&scene->card, audit_find(&audit, victim.path)->entry + DIRENT_SIZE, 0);
    audit_free(&audit);
    mend(scene);
    REQUIRE(audit_open(&audit, &scene->card) == 0, "no FAT32");
    CHECK(file_begins_with(&audit, audit_find(&audit, victim.path), bytes, victim.size_bytes));
    audit_free(&audit);
    free(bytes);
    scene_free(scene);
}

Test(plain, random_links_never_cost_a_name_or_change_a_files_cluster)
{
    for (uint64_t seed = 0; seed < 2000; seed++) {
        struct scene *scene = plain_scene();
        struct prng prng = {seed};
        struct audit audit;
        in_case("seed %u", (unsigned)seed);
        REQUIRE(audit_open(&audit, &scene->card) == 0, "no FAT32");
        uint32_t used_end = audit.layout.cluster_end - audit.free_clusters;
        for (uint64_t count = prng_between(&prng, 1, 4); count > 0; count--)
            poke_link(
                &audit, (uint32_t)prng_between(&prng, 2, used_end - 1),
                (uint32_t)prng_below(&prng, prng_percent(&prng, 80) ? used_end + 4 : LINK_MASK));
        count_problems(scene, true);
        expect_sound(&scene->card, 0);
        /* By the chains as they were. */
        for (size_t i = 0; i < 3; i++) {
            struct sample sample = i < 2 ? bystanders[i] : victim;
            uint8_t *bytes = sample_bytes(sample);
            REQUIRE(
                file_begins_with(&audit, audit_find(&audit, sample.path), bytes, sample.size_bytes),
                "%s was overwritten: %s", sample.path, scene->rig.messages.text);
            REQUIRE(has_path(&scene->card, sample.path), "%s: %s", sample.path,
                    scene->rig.messages.text);
            free(bytes);
        }
        audit_free(&audit);
        scene_free(scene);
    }
}

Test(plain, a_refusal_to_adopt_offers_the_repair)
{
    struct scene *scene = plain_scene();
    struct audit audit;

    REQUIRE(audit_open(&audit, &scene->card) == 0, "no FAT32");
    free_two_links(&audit);
    scene_expect_refusal(scene, "fatftl check --repair card");
    audit_free(&audit);
    scene_free(scene);
}
