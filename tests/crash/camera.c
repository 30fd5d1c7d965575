#include "tests/crash/camera.h"

#include <stdio.h>

#include "base/bytes.h"

#define HEADER_BYTES 64U

void draw_file_path(struct prng *prng, char path[PATH_BYTES], const struct client_node *directory,
                    unsigned number)
{
    static const char *const endings[] = {"C.MP4", "f.mp4", "front camera.mp4",
                                          "rear camera, événement garé.mp4"};

    sprintf(node_path(path, directory), "/" LEDGER_NAME_FORMAT "%s", number,
            endings[prng_below(prng, sizeof endings / sizeof *endings)]);
}

size_t draw_write_bytes(struct prng *prng)
{
    size_t most = prng_percent(prng, 30) ? 1024 : MAX_WRITE_BYTES;

    return prng_between(prng, 1, most / WORD_BYTES) * WORD_BYTES;
}

static size_t allocated_bytes(const struct camera_habits *habits)
{
    return round_up(habits->clip_bytes, WORD_BYTES);
}

size_t camera_needs_bytes(const struct camera_habits *habits)
{
    return MAX_WRITE_BYTES + (habits->allocation == CLIP_APPENDED ? 0 : allocated_bytes(habits));
}

static struct client_node *create_clip(const struct camera *camera, const struct shot *shot)
{
    struct mount *mount = shot->mount;
    char path[PATH_BYTES];

    sprintf(node_path(path, shot->directory), "/CAM%u.TMP", camera->index);
    /* A crash can leave the temporary name behind. */
    if (!shot->habits->renames || client_find(mount->client, path))
        draw_file_path(shot->prng, path, shot->directory, (unsigned)mount->ledger->count + 1);
    return deed_create(mount, path);
}

static struct client_node *begin_clip(struct camera *camera, const struct shot *shot)
{
    enum clip_space allocation = shot->habits->allocation;
    struct client_node *clip = shot->reusable ?: create_clip(camera, shot);

    camera->clip = node_number(shot->mount, clip);
    camera->position = 0;
    camera->end = shot->reusable ? clip->size_bytes : allocated_bytes(shot->habits);
    if (allocation == CLIP_APPENDED)
        return clip;
    ledger_rewind(shot->mount->ledger, camera->clip);
    deed_extend(shot->mount, clip, camera->end);
    if (prng_percent(shot->prng, 70))
        deed_fsync(shot->mount, clip);
    if (allocation == CLIP_PREALLOCATED)
        camera->end = prng_between(shot->prng, camera->end / 2, camera->end);
    return clip;
}

static void close_clip(struct camera *camera, const struct shot *shot, struct client_node *clip)
{
    char path[PATH_BYTES];

    if (shot->habits->patches_header)
        deed_overwrite(shot->mount, clip, min64(HEADER_BYTES, camera->position), 0);
    if (shot->habits->allocation == CLIP_PREALLOCATED && camera->position < clip->size_bytes)
        deed_truncate(shot->mount, clip, camera->position);
    deed_fsync(shot->mount, clip);
    draw_file_path(shot->prng, path, clip->parent, camera->clip);
    if (!ledger_number(clip->name))
        deed_rename(shot->mount, clip, path);
    camera->clip = 0;
}

void camera_record(struct camera *camera, const struct shot *shot)
{
    const struct ledger_file *entry = ledger_file(shot->mount->ledger, camera->clip);
    struct client_node *clip = entry && entry->path ? client_find(shot->mount->client, entry->path)
                                                    : begin_clip(camera, shot);
    size_t length = draw_write_bytes(shot->prng);

    if (shot->habits->allocation == CLIP_APPENDED) {
        deed_append(shot->mount, clip, length);
        camera->position = clip->size_bytes;
    } else {
        length = min64(length, clip->size_bytes - camera->position);
        deed_overwrite(shot->mount, clip, length, camera->position);
        camera->position += length;
    }
    if (camera->position >= camera->end)
        close_clip(camera, shot, clip);
    else if (prng_percent(shot->prng, shot->habits->percent_fsynced))
        deed_fsync(shot->mount, clip);
}
