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
