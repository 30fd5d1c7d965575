/* Promises 1, 2, 6 and 7: it is a disk, judged by a byte array. The card checks its own pages. */
#include <criterion/criterion.h>

#include "tests/unit/scene.h"

#define LONGEST_BYTES (300 * KIB)
#define INTERLEAVED 12

static const struct rig_shape shapes[] = {
    {.volume_bytes = 2 * MIB, .unit_bytes = 32 * KIB, .nvram_bytes = 64 * KIB},
    {.volume_bytes = 3 * MIB + 512, .page_bytes = 8 * KIB, .unit_bytes = 96 * KIB},
    {.volume_bytes = 5 * MIB, .page_bytes = 64 * KIB, .unit_bytes = MIB, .nvram_bytes = 2 * MIB},
};

static struct scene *open_blank(unsigned seed)
{
    struct scene *scene = scene_new(shapes[seed % COUNT_OF(shapes)]);
    scene_open(scene);
    return scene;
}

struct request {
    uint64_t offset;
    size_t length_bytes;
};

/* Half the requests fall on the first 64K, where a filesystem keeps what it rewrites. */
static struct request pick_request(struct prng *prng, uint64_t size_bytes)
{
    static const size_t limits[] = {16, 512, 4096, 4096, 40000, LONGEST_BYTES};
    struct request request = {prng_below(prng, prng_percent(prng, 50) ? 64 * KIB : size_bytes),
                              prng_between(prng, 1, limits[prng_below(prng, COUNT_OF(limits))])};
    if (prng_percent(prng, 60))
        request = (struct request){request.offset - request.offset % SECTOR_BYTES,
                                   round_up(request.length_bytes, SECTOR_BYTES)};
    request.length_bytes = min64(request.length_bytes, size_bytes - request.offset);
    return request;
}

/* Noise, zeros, or what is there with a small change, or its inverse: each is logged differently.
 */
static void write_something(struct scene *scene, struct prng *prng, struct request request)
{
    static uint8_t bytes[LONGEST_BYTES + SECTOR_BYTES];
    uint64_t kind = prng_below(prng, 8);
    sparse_read(&scene->shadow, bytes, request.length_bytes, request.offset);
    if (kind < 4)
        prng_fill(prng, bytes, request.length_bytes);
    else if (kind == 4)
        memset(bytes, 0, request.length_bytes);
    else
        bytes[prng_below(prng, request.length_bytes)]++;
    for (size_t i = 0; kind == 5 && i < request.length_bytes; i++)
        bytes[i] ^= 0xFF;
    OK(scene->volume.write(scene, bytes, request.length_bytes, request.offset));
}

static void expect_holes_are_zeros(struct scene *scene, struct request request)
{
    static uint8_t bytes[LONGEST_BYTES + SECTOR_BYTES];
    bool is_hole;
    uint64_t length = ftl_extent(scene->rig.ftl, request.offset, &is_hole);
    CHECK(length > 0 && length <= scene->volume.size_bytes - request.offset);
    length = min64(length, request.length_bytes);
    sparse_read(&scene->shadow, bytes, length, request.offset);
    CHECK(!is_hole || bytes_zero(bytes, length));
}

/* The client stays mounted: with recover=exact it cannot tell. */
static void restart(struct scene *scene, struct prng *prng)
{
    if (prng_percent(prng, 70)) {
        rig_kill(&scene->rig);
    } else {
        OK(rig_stop(&scene->rig));
        if (prng_percent(prng, 50))
            rig_lose_nvram(&scene->rig);
    }
    scene_open(scene);
    expect_bytes(&scene->volume, &scene->shadow);
}

static void take_raw_step(struct scene *scene, struct prng *prng, unsigned write_percent)
{
    struct request request = pick_request(prng, scene->volume.size_bytes);
    if (prng_percent(prng, write_percent))
        write_something(scene, prng, request);
    if (prng_percent(prng, write_percent / 8))
        OK(scene->volume.trim(scene, request.length_bytes, request.offset));
    request = pick_request(prng, scene->volume.size_bytes);
    expect_range(&scene->volume, &scene->shadow, request.length_bytes, request.offset);
    expect_holes_are_zeros(scene, request);
    if (prng_percent(prng, 10))
        OK(ftl_flush(scene->rig.ftl));
    if (prng_percent(prng, 10))
        scene_wait(scene, prng_below(prng, prng_percent(prng, 2) ? 400 * SECONDS : 4 * SECONDS));
    if (prng_percent(prng, 2))
        restart(scene, prng);
}

Test(disk, reads_back_any_bytes_across_kills_and_restarts)
{
    EACH_SEED(seed, 6)
    {
        struct prng prng = {seed};
        struct scene *scene = open_blank(seed);
        for (unsigned step = 0; step < 1000; step++)
            take_raw_step(scene, &prng, 90);
        restart(scene, &prng);
        scene_free(scene);
    }
}

Test(disk, reads_back_any_bytes_while_fat32_is_used_and_scribbled_on)
{
    EACH_SEED(seed, 9)
    {
        struct workload workload = {.prng = {seed}};
        struct scene *scene = scene_new(shapes[seed % COUNT_OF(shapes)]);
        scene->rig.options.recover_exact = scene->rig.options.reclaim_only_on_trim = true;
        scene_open(scene);
        OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = 512U << seed % 5}));
        scene_mount(scene, (struct client_options){.order = seed % 2, .discard = seed % 4 == 0});
        for (unsigned step = 0; step < 600; step++) {
            workload_run(&workload, scene->client, 1);
            take_raw_step(scene, &workload.prng, step < 400 ? 0 : 10);
        }
        restart(scene, &workload.prng);
        workload_free(&workload);
        scene_free(scene);
    }
}

static void scatter(struct scene *scene, struct prng *prng, uint64_t from)
{
    uint64_t sectors = (scene->volume.size_bytes - from) / SECTOR_BYTES;
    for (uint64_t i = 0; i < 2 * sectors; i++) {
        uint8_t sector[SECTOR_BYTES];
        prng_fill(prng, sector, sizeof sector);
        OK(scene->volume.write(scene, sector, sizeof sector,
                               from + prng_below(prng, sectors) * SECTOR_BYTES));
        if (i % 4000 == 3999)
            restart(scene, prng);
    }
    restart(scene, prng);
}

Test(disk, a_full_volume_takes_scattered_sector_writes_for_ever)
{
    EACH_SEED(seed, 3)
    {
        struct prng prng = {seed};
        struct scene *scene = open_blank(seed);
        uint8_t *noise = sample_bytes((struct sample){NULL, scene->volume.size_bytes, seed});
        OK(scene->volume.write(scene, noise, scene->volume.size_bytes, 0));
        free(noise);
        scatter(scene, &prng, 0);
        scene_free(scene);
    }
}

Test(disk, a_fat32_volume_full_of_interleaved_files_takes_them_too)
{
    EACH_SEED(seed, 3)
    {
        struct prng prng = {seed};
        struct scene *scene = scene_new_mounted(shapes[seed % COUNT_OF(shapes)], 4096U >> seed % 4);
        struct client_node *files[INTERLEAVED];
        scene->rig.options.recover_exact = true;
        for (size_t i = 0; i < INTERLEAVED; i++)
            files[i] =
                put_sample(scene->client, (struct sample){(char[]){'/', (char)('A' + i), 0}, 1, i});
        for (size_t i = 0; client_free_bytes(scene->client); i = (i + 1) % INTERLEAVED)
            OK(grow_sample(
                scene->client, files[i],
                (struct sample){NULL, files[i]->size_bytes + client_cluster_bytes(scene->client),
                                i}));
        scene_unmount(scene);
        scene_expect_understood(scene);
        struct fat32_layout layout;
        OK(layout_find(&layout, &scene->volume));
        scatter(scene, &prng, layout_cluster(&layout, 3));
        scene_stop_and_compare(scene);
        scene_free(scene);
    }
}

Test(disk, a_request_past_the_end_is_refused)
{
    uint8_t bytes[2] = {1, 2};
    struct scene *scene = open_blank(0);
    uint64_t last = scene->volume.size_bytes - 1;
    CHECK(ftl_write(scene->rig.ftl, bytes, 2, last) < 0);
    CHECK(ftl_read(scene->rig.ftl, bytes, 2, last) < 0);
    CHECK(ftl_zero(scene->rig.ftl, UINT64_MAX, 2) < 0);
    expect_bytes(&scene->volume, &scene->shadow);
    scene_free(scene);
}
