/* Clips lie in few pieces on the card, however the rounds of housekeeping fall among the writes. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "tests/unit/scene.h"

#define UNIT_BYTES (128 * KIB)
#define CLIP_BYTES (5 * UNIT_BYTES)
#define MAX_CAMERAS 4U

struct setup {
    uint32_t card_units;
    uint32_t nvram_units;
    uint32_t cameras;
    uint32_t least_round_percent;
    bool has_own_folders; /* each camera, and so its own class */
    bool has_region;      /* with a share, but no file size */
};

struct camera {
    struct client_node *folder;
    struct client_node *file; /* null between clips */
    uint32_t clip_bytes;
};

struct recording {
    struct setup setup;
    struct scene *scene;
    struct prng prng;
    struct camera cameras[MAX_CAMERAS];
    uint32_t clips;
    uint32_t ms_per_fsync;
    uint32_t round_percent; /* of the fsyncs, after which housekeeping gets a turn */
};

static char folder_letter(const struct recording *recording, const struct camera *camera)
{
    return (char)('a' + (recording->setup.has_own_folders ? camera - recording->cameras : 0));
}

static void begin_recording(struct recording *recording, struct setup setup, unsigned seed)
{
    struct scene *scene = scene_new((struct rig_shape){
        .card_bytes = setup.card_units * UNIT_BYTES,
        .unit_bytes = UNIT_BYTES,
        .nvram_bytes = setup.nvram_units * UNIT_BYTES,
    });

    *recording = (struct recording){.setup = setup, .scene = scene, .prng = {seed}};
    recording->ms_per_fsync = (uint32_t)prng_between(&recording->prng, 10, 300);
    recording->round_percent =
        (uint32_t)prng_between(&recording->prng, setup.least_round_percent, 100);
    scene->rig.options.regions[0] = (struct ftl_region){"/a", 60, 0};
    scene->rig.options.region_count = setup.has_region;
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = seed % 2 ? 512 : 4096}));
    scene_mount(scene, (struct client_options){0});
    for (struct camera *camera = recording->cameras; camera < recording->cameras + setup.cameras;
         camera++) {
        const char path[] = {'/', folder_letter(recording, camera), '\0'};
        if (!client_find(scene->client, path))
            OK(client_mkdir(scene->client, path));
        camera->folder = client_find(scene->client, path);
    }
    OK(client_sync(scene->client));
    scene_wait(scene, SECONDS);
}

static void begin_clip(struct recording *recording, struct camera *camera)
{
    struct client *client = recording->scene->client;
    char path[32];

    while (client_free_bytes(client) <
           recording->scene->volume.size_bytes / 10 + recording->setup.cameras * CLIP_BYTES)
        OK(client_remove(client, camera->folder->first_child));
    snprintf(path, sizeof path, "/%c/%u.MP4", folder_letter(recording, camera), recording->clips++);
    OK(client_create(client, path, &camera->file));
    camera->clip_bytes = (uint32_t)(CLIP_BYTES - prng_below(&recording->prng, CLIP_BYTES / 50));
}

/* Appends a little over half a unit, and fsyncs it. False if the camera's clip was finished. */
static bool advance(struct recording *recording, struct camera *camera)
{
    struct scene *scene = recording->scene;
    uint8_t bytes[UNIT_BYTES / 2 + UNIT_BYTES / 28];

    if (!camera->file)
        return false;
    size_t length = min64(sizeof bytes, camera->clip_bytes - camera->file->size_bytes);
    prng_fill(&recording->prng, bytes, length);
    OK(client_append(scene->client, camera->file, bytes, length));
    OK(client_fsync(scene->client, camera->file));
    if (camera->file->size_bytes == camera->clip_bytes)
        camera->file = NULL;
    scene->rig.clock.now_ms += recording->ms_per_fsync;
    if (prng_percent(&recording->prng, recording->round_percent))
        OK(ftl_work(scene->rig.ftl));
    return true;
}

static void record_a_clip_each(struct recording *recording)
{
    for (size_t i = 0; i < recording->setup.cameras; i++)
        begin_clip(recording, &recording->cameras[i]);
    for (bool is_busy = true; is_busy;) {
        is_busy = false;
        for (size_t i = 0; i < recording->setup.cameras; i++)
            is_busy |= advance(recording, &recording->cameras[i]);
    }
}

static void expect_pieces(struct scene *scene, size_t most)
{
    struct audit audit;

    OK(audit_open(&audit, &scene->card));
    ARRAY_EACH (file, &audit.files) {
        const struct runs *runs = &file->clusters;
        if (file->is_directory)
            continue;
        REQUIRE(runs->count <= most, "%s is in %zu pieces", file->path, runs->count);
        for (size_t i = 1; i < runs->count; i++) {
            uint64_t offset = (uint64_t)runs->items[i].index * audit.layout.cluster_bytes;
            uint64_t end = runs_locate(runs, &audit.layout, offset - 1, NULL) + 1;
            REQUIRE(end % UNIT_BYTES == 0, "%s breaks off inside a unit", file->path);
        }
    }
    audit_free(&audit);
}

Test(lanes, first_clips_of_unknown_size_each_lie_in_one_piece)
{
    EACH_SEED(seed, 18)
    {
        struct recording recording;
        begin_recording(&recording,
                        (struct setup){.card_units = 100,
                                       .nvram_units = 16,
                                       .cameras = 2 + seed / 3 % 3,
                                       .least_round_percent = 5,
                                       .has_own_folders = seed % 3 == 1,
                                       .has_region = seed % 3 == 2},
                        seed);
        record_a_clip_each(&recording);
        scene_stop_and_compare(recording.scene);
        expect_pieces(recording.scene, 1);
        scene_free(recording.scene);
    }
}

/* What the clip before left of its unit, a run of its own, and a wrap of the ring make three. */
static void record_twice_over(struct setup setup, unsigned seed)
{
    struct recording recording;

    begin_recording(&recording, setup, seed);
    while (recording.clips * CLIP_BYTES < 2 * setup.card_units * UNIT_BYTES) {
        record_a_clip_each(&recording);
        expect_pieces(recording.scene, 3);
    }
    scene_free(recording.scene);
}

Test(lanes, clips_keep_to_three_pieces_though_housekeeping_lags_by_a_whole_nvram)
{
    EACH_SEED(seed, 4)
    record_twice_over((struct setup){128, 8, .cameras = 2, .least_round_percent = 5}, seed);
}

Test(lanes, a_card_with_little_to_spare_frees_deleted_clips_before_the_next_ones_begin)
{
    EACH_SEED(seed, 4)
    record_twice_over((struct setup){100, 16, .cameras = 2, .least_round_percent = 40}, seed);
}

/* Another file's fsync writes this one's chain, and requests that are in flight overtake each
 * other. */
Test(lanes, data_that_overtakes_the_rest_of_its_append_does_not_split_a_clip)
{
    struct sample clip = {"/a/0.MP4", UNIT_BYTES / 2 - 100, 1};
    struct scene *scene = scene_new_mounted(
        (struct rig_shape){.unit_bytes = UNIT_BYTES, .nvram_bytes = 16 * UNIT_BYTES}, 4096);
    struct audit audit;

    scene_expect_understood(scene);
    struct client_node *file = put_sample(scene->client, clip);
    clip.size_bytes = 2 * UNIT_BYTES;
    OK(client_fallocate(scene->client, file, clip.size_bytes));
    OK(client_sync(scene->client));
    OK(audit_open(&audit, &scene->volume));
    uint8_t *bytes = sample_bytes(clip);
    for (uint32_t at = UNIT_BYTES / 2; at < clip.size_bytes; at += 4096)
        OK(scene->volume.write(scene, bytes + at, 4096,
                               runs_locate(&file->clusters, &audit.layout, at, NULL)));
    free(bytes);
    audit_free(&audit);
    scene_wait(scene, SECONDS);

    OK(grow_sample(scene->client, file, clip));
    clip.size_bytes = CLIP_BYTES;
    OK(grow_sample(scene->client, file, clip));
    scene_stop_and_compare(scene);
    expect_sample(&scene->card, clip);
    expect_pieces(scene, 1);
    scene_free(scene);
}
