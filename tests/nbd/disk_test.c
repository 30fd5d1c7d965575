/* The plugin under a real nbdkit is a disk: it reads back what was acknowledged, whatever kills it.
 */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/nbd/model.h"

TestSuite(disk, .init = scratch_enter, .fini = scratch_leave, .timeout = 600);

static struct model start(struct server *server, size_t size_bytes)
{
    const char *seed = getenv("FATFTL_TEST_SEED");
    struct model model = model_new(seed ? strtoull(seed, NULL, 0) : 1, 0, size_bytes);

    server_start(server);
    model_connect(&model);
    return model;
}

/* Checks once more after a clean stop, which must leave nothing in the NVRAM that is needed. */
static void finish(struct model *model, struct server *server, const char *nvram)
{
    model_disconnect(model);
    server_stop(server);
    cr_assert_eq(unlink(nvram), 0);
    server_start(server);
    model_connect(model);
    model_verify(model);
    model_free(model);
    server_stop(server);
}

static void kill_during_a_write(struct model *model, struct server *server)
{
    size_t length = 1 + prng_below(&model->prng, 128 * KIB);
    size_t offset = prng_below(&model->prng, model->size_bytes - length);

    prng_fill(&model->prng, model->buffer + offset, length);
    cr_assert_gt(
        nbd_aio_pwrite(model->nbd, model->buffer + offset, length, offset, NBD_NULL_COMPLETION, 0),
        0);
    usleep(prng_below(&model->prng, 300));
    server_kill(server);
    model_disconnect(model);
    server_start(server);
    model_connect(model);
    model_settle(model, length, offset);
    model_verify(model);
}

static void survive_kills(struct server *server, const char *nvram, int kills)
{
    struct model model = start(server, 12 * MIB);

    for (int kill = 0; kill < kills; kill++) {
        for (uint64_t changes = prng_below(&model.prng, 150); changes; changes--)
            cr_assert_eq(model_change(&model), 0, "%s", server_log(server));
        kill_during_a_write(&model, server);
    }
    finish(&model, server, nvram);
}

Test(disk, a_hundred_kills_without_a_flush_lose_nothing)
{
    struct server server = {"volume", {"fatftl", "card", "size=12M", "nvram-size=2M"}, 0};

    survive_kills(&server, "card.nvram", 100);
}

Test(disk, kills_lose_nothing_on_an_array)
{
    struct server server = {
        "volume", {"fatftl", "a", "b", "c", "size=12M", "nvram-size=2M", "erase-size=192K"}, 0};

    survive_kills(&server, "a.nvram", 12);
}

Test(disk, requests_of_three_bytes_and_of_64_mib_are_served)
{
    struct server server = {"volume", {"fatftl", "card", "size=67109376", "nvram-size=8M"}, 0};
    struct model model = start(&server, 64 * MIB + SECTOR_BYTES);

    cr_assert_eq(nbd_get_size(model.nbd), 67109376);
    cr_assert_eq(model_write_noise(&model, 64 * MIB, 1), 0);
    cr_assert_eq(model_write_noise(&model, 3, SECTOR_BYTES - 1), 0);
    cr_assert_eq(model_write_noise(&model, 3, model.size_bytes - 3), 0);
    cr_assert_eq(model_compare(&model, 64 * MIB, 7), 0);
    cr_assert_eq(model_compare(&model, 3, model.size_bytes - 3), 0);
    finish(&model, &server, "card.nvram");
}

struct survey {
    const struct model *model;
    uint64_t end;
    uint64_t hole_bytes;
};

/* NOLINTNEXTLINE(readability-non-const-parameter): libnbd fixes the signature. */
static int note_extents(void *context, const char *name, uint64_t offset, uint32_t *entries,
                        size_t count, int *error)
{
    struct survey *survey = context;

    (void)name, (void)error;
    for (size_t i = 0; i < count; offset += entries[i], i += 2) {
        if (entries[i + 1] & LIBNBD_STATE_ZERO) {
            cr_assert(bytes_zero(survey->model->expected + offset, entries[i]));
            survey->hole_bytes += entries[i];
        }
    }
    survey->end = offset;
    return 0;
}

static uint64_t count_hole_bytes(const struct model *model, uint32_t flags)
{
    struct survey survey = {.model = model};
    nbd_extent_callback callback = {.callback = note_extents, .user_data = &survey};

    while (survey.end < model->size_bytes)
        cr_assert_eq(nbd_block_status(model->nbd, model->size_bytes - survey.end, survey.end,
                                      callback, flags),
                     0);
    return survey.hole_bytes;
}

Test(disk, extents_show_what_was_trimmed_and_never_hide_data)
{
    struct server server = {"volume", {"fatftl", "card", "size=12M", "nvram-size=2M"}, 0};
    struct model model = start(&server, 12 * MIB);

    cr_assert_eq(count_hole_bytes(&model, 0), 12 * MIB);
    cr_assert_eq(model_write_noise(&model, 8 * MIB, MIB), 0);
    cr_assert_eq(nbd_trim(model.nbd, 3 * MIB, 2 * MIB, 0), 0);
    memset(model.expected + 2 * MIB, 0, 3 * MIB);
    cr_assert_eq(count_hole_bytes(&model, 0), 7 * MIB);
    for (int i = 0; i < 200; i++) {
        cr_assert_eq(model_change(&model), 0);
        count_hole_bytes(&model, i % 2 ? LIBNBD_CMD_FLAG_REQ_ONE : 0);
    }
    finish(&model, &server, "card.nvram");
}

static void *change_and_compare(void *argument)
{
    struct model *model = argument;

    for (int i = 0; i < 600; i++) {
        size_t offset = prng_below(&model->prng, model->size_bytes - 256 * KIB);
        if (model_change(model) || model_compare(model, 256 * KIB, offset) ||
            (i % 32 == 0 && nbd_flush(model->nbd, 0) < 0))
            return model;
    }
    return NULL;
}

static void write_in_parallel(struct server *server)
{
    /* An odd size, so that neighbours share sectors. */
    const size_t share = 2 * MIB + 77;
    struct model models[4];
    pthread_t threads[4];

    server_start(server);
    for (size_t i = 0; i < 4; i++) {
        models[i] = model_new(i, i * share, share);
        model_connect(&models[i]);
        cr_assert(nbd_can_multi_conn(models[i].nbd));
        cr_assert_eq(pthread_create(&threads[i], NULL, change_and_compare, &models[i]), 0);
    }
    for (size_t i = 0; i < 4; i++) {
        void *failed;
        pthread_join(threads[i], &failed);
        cr_assert_null(failed, "client %zu failed:\n%s", i, server_log(server));
        model_disconnect(&models[i]);
    }
    for (size_t i = 0; i < 4; i++) {
        model_restart(&models[i], server, i % 2 ? server_stop : server_kill);
        model_free(&models[i]);
    }
    server_stop(server);
}

Test(disk, parallel_connections_keep_their_bytes)
{
    write_in_parallel(&(struct server){
        "volume", {"fatftl", "card", "size=9M", "nvram-size=2M", "erase-size=256K"}, 0});
}

Test(disk, parallel_connections_keep_their_bytes_on_an_array_of_nbd_cards)
{
    struct server a = {"a", {"memory", "32M"}, 0};
    struct server b = {"b", {"memory", "32M"}, 0};

    server_start(&a);
    server_start(&b);
    write_in_parallel(&(struct server){"volume",
                                       {"fatftl", SERVER_URI("a"), SERVER_URI("b"), "nvram=nvram",
                                        "nvram-size=2M", "erase-size=256K"},
                                       0});
    server_stop(&a);
    server_stop(&b);
}

static void *write_own_byte(void *argument)
{
    struct model *model = argument;

    for (int i = 0; i < 2000; i++)
        if (model_write_noise(model, 1, 0) || model_compare(model, 1, 0))
            return model;
    return NULL;
}

Test(disk, parallel_writes_to_one_sector_do_not_undo_each_other)
{
    struct server server = {"volume", {"fatftl", "card", "size=8M", "nvram-size=2M"}, 0};
    struct model models[] = {model_new(1, 100, 1), model_new(2, 101, 1)};
    pthread_t thread;
    void *failed;

    server_start(&server);
    model_connect(&models[0]);
    model_connect(&models[1]);
    cr_assert_eq(pthread_create(&thread, NULL, write_own_byte, &models[0]), 0);
    cr_expect_null(write_own_byte(&models[1]));
    pthread_join(thread, &failed);
    cr_expect_null(failed);
    model_free(&models[0]);
    finish(&models[1], &server, "card.nvram");
}

/* Adds up the writes that nbdkit's log filter saw, checking that each is of whole pages. */
static uint64_t logged_write_bytes(const char *path)
{
    char *log = scratch_load(path, NULL);
    uint64_t total = 0;

    for (char *at = log; (at = strstr(at, " Write id="));) {
        uint64_t offset = strtoull(strstr(at, "offset=") + strlen("offset="), &at, 16);
        uint64_t count = strtoull(at + strlen(" count="), &at, 16);
        cr_assert(count && count % (8 * KIB) == 0 && offset % (8 * KIB) == 0);
        total += count;
    }
    free(log);
    return total;
}

Test(disk, small_flushed_edits_reach_the_card_as_a_fifth_of_their_size_at_most)
{
    const size_t block = 4 * KIB;
    const size_t edits = 100000;
    char nvram[80];
    struct server card = {"card", {"--filter=log", "memory", "192M", "logfile=requests"}, 0};
    struct server server = {"volume", {"fatftl", SERVER_URI("card"), nvram, "nvram-size=16M"}, 0};

    (void)snprintf(nvram, sizeof nvram, "nvram=%s", scratch_tmpfs_file());
    server_start(&card);
    struct model model = start(&server, 16 * MIB);
    cr_assert_eq(model_write_noise(&model, 16 * MIB, 0), 0);
    model_restart(&model, &server, server_stop);
    uint64_t before = logged_write_bytes("requests");
    cr_assert_geq(before, 16 * MIB);

    int error = 0;
    for (size_t i = 0; !error && i < edits; i++) {
        size_t offset = prng_below(&model.prng, model.size_bytes / block) * block;
        size_t at = offset + prng_below(&model.prng, block - 150);
        prng_fill(&model.prng, model.buffer + at, 150);
        error = model_write(&model, block, offset, LIBNBD_CMD_FLAG_FUA);
    }
    cr_assert_eq(error, 0);
    model_restart(&model, &server, server_kill);
    finish(&model, &server, scratch_tmpfs_file());
    server_stop(&card);

    /* The recovery and the clean stops count too. */
    double share = (double)(logged_write_bytes("requests") - before) / (double)(edits * block);
    printf("the card received %.1f%% of the client's bytes\n", 100 * share);
    cr_expect_leq(share, 0.2);
}
