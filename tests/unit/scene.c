#include "tests/unit/scene.h"

#include <errno.h>

static int shadowed_read(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    return ftl_read(((struct scene *)context)->rig.ftl, buffer, length_bytes, offset);
}

/* A null `buffer` zeroes. */
static int shadowed_write(void *context, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct scene *scene = context;
    if (!scene->writes_to_cut)
        return -ECANCELED;
    scene->writes_to_cut--;
    if (buffer)
        sparse_write(&scene->shadow, buffer, length_bytes, offset);
    else
        sparse_zero(&scene->shadow, length_bytes, offset);
    int error = buffer ? ftl_write(scene->rig.ftl, buffer, length_bytes, offset)
                       : ftl_zero(scene->rig.ftl, length_bytes, offset);
    REQUIRE(!error, "a write gave %d: %s", error, scene->rig.messages.text);
    scene_wait(scene, scene->ms_per_write);
    return 0;
}

static int shadowed_flush(void *context)
{
    return ftl_flush(((struct scene *)context)->rig.ftl);
}

static int shadowed_trim(void *context, uint64_t length_bytes, uint64_t offset)
{
    return shadowed_write(context, NULL, length_bytes, offset);
}

struct scene *scene_new(struct rig_shape shape)
{
    struct scene *scene = memory_zeroed(1, sizeof *scene);
    rig_init(&scene->rig, shape);
    scene->card = rig_card(&scene->rig);
    scene->volume =
        (struct disk){shadowed_read, shadowed_write, shadowed_flush, shadowed_trim, scene, 0};
    scene->writes_to_cut = UINT64_MAX;
    return scene;
}

struct scene *scene_new_mounted(struct rig_shape shape, uint32_t cluster_bytes)
{
    struct scene *scene = scene_new(shape);
    scene_open(scene);
    OK(mkfs(&scene->volume, &(struct mkfs_options){.cluster_bytes = cluster_bytes}));
    scene_mount(scene, (struct client_options){0});
    return scene;
}

void scene_free(struct scene *scene)
{
    client_abandon(scene->client);
    rig_free(&scene->rig);
    sparse_free(&scene->shadow);
    free(scene);
}

static void copy_volume(struct scene *scene, struct sparse *copy)
{
    uint8_t block[64 * KIB];
    sparse_init(copy, scene->volume.size_bytes);
    for (uint64_t offset = 0, length; offset < copy->size_bytes; offset += length) {
        length = min64(sizeof block, copy->size_bytes - offset);
        OK(ftl_read(scene->rig.ftl, block, length, offset));
        sparse_write(copy, block, length, offset);
    }
}

void scene_open(struct scene *scene)
{
    int error = rig_open(&scene->rig);
    REQUIRE(!error, "opening gave %d: %s", error, scene->rig.messages.text);
    scene->volume.size_bytes = ftl_size(scene->rig.ftl);
    scene->writes_to_cut = UINT64_MAX;
    if (!scene->shadow.chunks || scene_status(scene).recovery == FTL_RECOVERY_ADOPTED) {
        sparse_free(&scene->shadow);
        copy_volume(scene, &scene->shadow);
    }
}

void scene_expect_refusal(struct scene *scene, const char *text)
{
    const struct nvram *nvram = &scene->rig.nvram.nvram;
    uint8_t *before = memcpy(memory_zeroed(nvram->size_bytes, 1), nvram->bytes, nvram->size_bytes);
    uint64_t written_bytes = scene->rig.card.written_bytes;
    REQUIRE(rig_open(&scene->rig) < 0, "it was opened: %s", scene->rig.messages.text);
    CHECK(scene->rig.messages.errors == 1);
    scene_expect_message(scene, text);
    CHECK(scene->rig.card.written_bytes == written_bytes);
    CHECK(!memcmp(before, nvram->bytes, nvram->size_bytes));
    free(before);
}

void scene_mount(struct scene *scene, struct client_options options)
{
    OK(client_mount(&scene->client, &scene->volume, &options));
}

void scene_unmount(struct scene *scene)
{
    if (scene->client)
        OK(client_unmount(scene->client));
    scene->client = NULL;
}

void scene_stop(struct scene *scene)
{
    scene_unmount(scene);
    int error = rig_stop(&scene->rig);
    REQUIRE(!error, "stopping gave %d: %s", error, scene->rig.messages.text);
}

void scene_kill(struct scene *scene)
{
    client_abandon(scene->client);
    scene->client = NULL;
    rig_kill(&scene->rig);
}

void scene_crash(struct scene *scene)
{
    scene_kill(scene);
    scene_open(scene);
}

void scene_stop_and_compare(struct scene *scene)
{
    struct sparse copy;
    scene_unmount(scene);
    copy_volume(scene, &copy);
    scene_stop(scene);
    struct disk volume = sparse_disk(&copy);
    expect_clean(&scene->card);
    expect_same_tree(&volume, &scene->card);
    sparse_free(&copy);
}

void scene_wait(struct scene *scene, uint64_t milliseconds)
{
    int error = rig_wait(&scene->rig, milliseconds);
    REQUIRE(!error, "housekeeping gave %d: %s", error, scene->rig.messages.text);
}

struct ftl_status scene_status(struct scene *scene)
{
    struct ftl_status status;
    ftl_status(scene->rig.ftl, &status);
    return status;
}

void scene_expect_understood(struct scene *scene)
{
    scene_wait(scene, 2 * SECONDS);
    const char *reason = scene_status(scene).opaque_reason;
    REQUIRE(!reason, "the volume is opaque: %s", reason);
}

void scene_expect_message(struct scene *scene, const char *text)
{
    REQUIRE(messages_contain(&scene->rig.messages, text), "\"%s\" is not in: %s", text,
            scene->rig.messages.text);
}
