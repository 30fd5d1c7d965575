/* What need not be written is not: judged by the bytes that card and NVRAM receive. */
#include <criterion/criterion.h>

#include "tests/unit/scene.h"

#define BLOCK_BYTES 4096U

/* Like SQLite: saves the old blocks in a journal, changes one a little, and deletes the journal. */
static void transact(struct scene *scene, struct client_node *database, uint8_t *content,
                     struct prng *prng)
{
    uint32_t at = (uint32_t)prng_below(prng, database->size_bytes / BLOCK_BYTES) * BLOCK_BYTES;
    struct client_node *journal =
        put_sample(scene->client, (struct sample){"/DB.JNL", 3 * BLOCK_BYTES, prng_next(prng)});
    content[at + prng_below(prng, BLOCK_BYTES)]++;
    OK(client_overwrite(scene->client, database, content + at, BLOCK_BYTES, at));
    OK(client_fsync(scene->client, database));
    OK(client_remove(scene->client, journal));
}

Test(economy, small_changes_and_fleeting_journals_stay_off_the_card_as_the_log_goes_round)
{
    const struct sample sample = {"/DB", 2 * MIB, 1};
    const struct rig_shape shape = {.volume_bytes = 32 * MIB, .nvram_bytes = 4 * MIB};
    struct scene *scene = scene_new_mounted(shape, 16 * KIB);
    struct client_node *database = put_sample(scene->client, sample);
    uint8_t *content = sample_bytes(sample);
    struct prng prng = {1};
    struct audit card;
    scene_wait(scene, 400 * SECONDS);
    uint64_t before = scene->rig.card.written_bytes;
    for (unsigned i = 0; i < 1000; i++) {
        transact(scene, database, content, &prng);
        scene_wait(scene, i % 5 ? 0 : 250);
    }
    uint64_t written = scene->rig.card.written_bytes - before;
    REQUIRE(written < sample.size_bytes / 8, "the card got %zu bytes", (size_t)written);
    scene_crash(scene);
    scene_stop_and_compare(scene);
    OK(audit_open(&card, &scene->card));
    CHECK(file_begins_with(&card, audit_find(&card, sample.path), content, sample.size_bytes));
    audit_free(&card);
    free(content);
    scene_free(scene);
}

Test(economy, flushed_bulk_data_skips_an_nvram_that_is_on_the_cards_disk)
{
    for (int shares = 0; shares < 2; shares++) {
        struct scene *scene = scene_new((struct rig_shape){0});
        uint8_t *bytes = sample_bytes((struct sample){NULL, MIB, 1});
        scene->rig.options.nvram_shares_disk = shares;
        scene_open(scene);
        scene_wait(scene, SECONDS);
        for (uint64_t at = 0; at < MIB; at += 64 * KIB) {
            OK(scene->volume.write(scene, bytes + at, 64 * KIB, at));
            OK(ftl_flush(scene->rig.ftl));
        }
        CHECK(shares ? scene->rig.nvram.persisted_bytes < BLOCK_BYTES
                     : scene->rig.nvram.persisted_bytes > MIB);
        scene_crash(scene);
        expect_bytes(&scene->volume, &scene->shadow);
        free(bytes);
        scene_free(scene);
    }
}

/* Goes round and round a quarter of the NVRAM's size, with noise in part of each block. */
static uint64_t rewrite_hot_blocks(size_t noise_bytes)
{
    struct scene *scene = scene_new((struct rig_shape){.nvram_bytes = MIB});
    uint8_t *bytes = sample_bytes((struct sample){NULL, MIB / 4, 1});
    struct prng prng = {1};

    scene_open(scene);
    OK(scene->volume.write(scene, bytes, MIB / 4, 0));
    scene_wait(scene, 400 * SECONDS);
    uint64_t before = scene->rig.card.written_bytes;
    for (uint32_t i = 0; i < 4000; i++) {
        uint32_t at = i * BLOCK_BYTES % (MIB / 4);
        prng_fill(&prng, bytes + at + prng_between(&prng, 0, BLOCK_BYTES - noise_bytes),
                  noise_bytes);
        OK(scene->volume.write(scene, bytes + at, BLOCK_BYTES, at));
        scene_wait(scene, i % 8 ? 0 : 250);
    }
    uint64_t written = scene->rig.card.written_bytes - before;
    scene_crash(scene);
    expect_bytes(&scene->volume, &scene->shadow);
    free(bytes);
    scene_free(scene);
    return written;
}

Test(economy, deltas_cost_the_card_no_more_than_whole_blocks)
{
    uint64_t whole = rewrite_hot_blocks(BLOCK_BYTES);

    for (size_t noise_bytes = 8; noise_bytes <= 800; noise_bytes *= 10) {
        uint64_t written = rewrite_hot_blocks(noise_bytes);
        REQUIRE(written <= whole, "changes of %zu bytes cost %zu, and whole blocks %zu",
                noise_bytes, (size_t)written, (size_t)whole);
    }
}

Test(economy, a_range_that_is_overwritten_for_ever_keeps_to_few_units_of_a_sparse_card)
{
    struct scene *scene = scene_new((struct rig_shape){.volume_bytes = 16 * MIB});
    uint8_t block[BLOCK_BYTES];
    struct prng prng = {1};
    uint64_t touched = 0;

    scene_open(scene);
    for (uint64_t done = 0; done < 16 * MIB; done += sizeof block) {
        prng_fill(&prng, block, sizeof block);
        OK(scene->volume.write(scene, block, sizeof block, done % MIB));
    }
    for (uint64_t at = 0; at + sizeof block <= scene->card.size_bytes; at += sizeof block) {
        OK(scene->card.read(scene->card.context, block, sizeof block, at));
        touched += bytes_zero(block, sizeof block) ? 0 : sizeof block;
    }
    REQUIRE(touched < 3 * MIB, "%zu bytes of the card were written to", (size_t)touched);
    scene_free(scene);
}
