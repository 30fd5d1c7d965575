#include "benchmarks/wear/dashcam.h"

#include <inttypes.h>
#include <stdio.h>

#include "benchmarks/wear/footage.h"
#include "tests/support/client.h"
#include "tests/support/mkfs.h"

#define BURSTS_IN_A_CLIP 20
#define BURST_TICKS (3000 / STACK_TICK_MS)
#define WRITE_BACK_TICKS (30000 / STACK_TICK_MS) /* Linux's dirty_expire_centisecs */
#define IDLE_TICKS (60000 / STACK_TICK_MS)
#define LOCKED_PERCENT 15 /* of the fill, out of the driving folder's share */
#define ATTRIBUTE_READ_ONLY 0x01
#define PATH_BYTES 96

enum {
    DRIVING = 0,
    FOLDERS = 5,
    LOCKED = FOLDERS
};

static const struct {
    const char *name;
    unsigned percent;
    unsigned clips_in_ten_days;
    unsigned megabytes;
} table_i[FOLDERS] = {
    {"driving", 65, 1270, 74},    {"driving_event", 12, 60, 24}, {"parking_motion", 15, 60, 24},
    {"parking_event", 5, 13, 24}, {"manual", 3, 3, 74},
};

const struct dashcam_options dashcam_defaults = {
    .cameras = 1,
    .clip_bytes = 74 * MIB,
    .cluster_bytes = 32 * KIB,
    .fill_percent = 92,
    .jitter_percent = 2,
    .mixes = true,
    .fsyncs = true,
};

/* Finished clips, oldest first. */
struct shelf {
    ARRAY_OF(struct client_node *);
    size_t first;
    uint64_t bytes; /* with those of the clips in progress */
};

struct camera {
    struct client_node *file; /* null between clips */
    size_t folder;
    uint64_t planned_bytes;
    uint64_t position; /* in the footage */
};

struct dashcam {
    struct dashcam_options options;
    struct stack *stack;
    struct client *client;
    struct prng prng;
    struct shelf shelves[FOLDERS + 1];
    struct camera cameras[DASHCAM_MAX_CAMERAS];
    struct meter_load load;
    uint64_t fill_bytes;
    uint64_t ticks;
};

static uint64_t full_bytes(uint64_t clip_bytes, size_t folder)
{
    return clip_bytes * table_i[folder].megabytes / table_i[DRIVING].megabytes;
}

void dashcam_regions(struct ftl_options *options, uint64_t clip_bytes)
{
    for (size_t i = 0; i < FOLDERS; i++)
        options->regions[i] =
            (struct ftl_region){table_i[i].name, table_i[i].percent, full_bytes(clip_bytes, i)};
    options->region_count = FOLDERS;
}

uint64_t dashcam_clips_in(uint64_t days)
{
    uint64_t clips = 0;

    for (size_t i = 0; i < FOLDERS; i++)
        clips += table_i[i].clips_in_ten_days;
    return clips * days / 10;
}

static size_t draw_folder(struct dashcam *dashcam)
{
    uint64_t draw = prng_below(&dashcam->prng, dashcam_clips_in(10));
    size_t folder = DRIVING;

    while (dashcam->options.mixes && draw >= table_i[folder].clips_in_ten_days)
        draw -= table_i[folder++].clips_in_ten_days;
    return folder;
}

static uint64_t draw_bytes(struct dashcam *dashcam, size_t folder)
{
    const struct dashcam_options *options = &dashcam->options;
    uint64_t bytes = full_bytes(options->clip_bytes, folder);

    if (prng_percent(&dashcam->prng, (unsigned)options->cut_percent))
        return prng_between(&dashcam->prng, 1, bytes);
    return bytes - prng_between(&dashcam->prng, 0, bytes * options->jitter_percent / 100);
}

static uint64_t allowance(const struct dashcam *dashcam, size_t shelf)
{
    uint64_t bytes =
        dashcam->fill_bytes * (shelf == LOCKED ? LOCKED_PERCENT : table_i[shelf].percent) / 100;

    if (shelf != DRIVING)
        return bytes;
    if (dashcam->options.overflows) {
        bytes = dashcam->fill_bytes;
        for (size_t other = DRIVING + 1; other < FOLDERS; other++)
            bytes -= dashcam->shelves[other].bytes;
    }
    return bytes - dashcam->shelves[LOCKED].bytes;
}

static void delete_clip(struct dashcam *dashcam, struct client_node *file)
{
    struct client_node *folder = file->parent;

    stack_require(client_remove(dashcam->client, file), "delete a clip");
    if (!folder->first_child && folder->parent->parent)
        stack_require(client_remove(dashcam->client, folder), "delete a folder");
}

static void trim_shelf(struct dashcam *dashcam, size_t index)
{
    struct shelf *shelf = &dashcam->shelves[index];

    while (shelf->bytes > allowance(dashcam, index) && shelf->first < shelf->count) {
        struct client_node *file = shelf->items[shelf->first++];

        shelf->bytes -= file->size_bytes;
        delete_clip(dashcam, file);
    }
}

/* Adds a folder to `path`, and makes it if it is new. */
static void enter_folder(struct dashcam *dashcam, char *path, const char *name)
{
    snprintf(path + strlen(path), PATH_BYTES - strlen(path), "/%s", name);
    if (!client_find(dashcam->client, path))
        stack_require(client_mkdir(dashcam->client, path), "make a folder");
}

static void create_clip(struct dashcam *dashcam, struct camera *camera)
{
    uint64_t number = dashcam->load.clips++;
    char path[PATH_BYTES] = "", hour[24];

    enter_folder(dashcam, path, table_i[camera->folder].name);
    if (dashcam->options.folder_clips) {
        snprintf(hour, sizeof hour, "%08" PRIu64, number / dashcam->options.folder_clips);
        enter_folder(dashcam, path, hour);
    }
    snprintf(path + strlen(path), PATH_BYTES - strlen(path), "/%08" PRIu64 "_camera.mp4", number);
    stack_require(client_create(dashcam->client, path, &camera->file), "create a clip");
}

static void begin_clip(struct dashcam *dashcam, struct camera *camera)
{
    camera->folder = draw_folder(dashcam);
    camera->planned_bytes = draw_bytes(dashcam, camera->folder);
    camera->position = prng_below(&dashcam->prng, FOOTAGE_SECTORS) * SECTOR_BYTES;
    dashcam->shelves[camera->folder].bytes += camera->planned_bytes;
    dashcam->load.bytes += camera->planned_bytes;
    trim_shelf(dashcam, camera->folder);
    trim_shelf(dashcam, DRIVING);
    create_clip(dashcam, camera);
}

static void lock_clip(struct dashcam *dashcam, struct client_node *file)
{
    char path[PATH_BYTES] = "";

    stack_require(client_setattr(dashcam->client, file, ATTRIBUTE_READ_ONLY, 0), "lock a clip");
    if (dashcam->options.moves_locked) {
        enter_folder(dashcam, path, "locked");
        snprintf(path + strlen(path), PATH_BYTES - strlen(path), "/%s", file->name);
        stack_require(client_rename(dashcam->client, file, path), "move a clip");
    }
    dashcam->shelves[DRIVING].bytes -= file->size_bytes;
    dashcam->shelves[LOCKED].bytes += file->size_bytes;
    ARRAY_PUSH(&dashcam->shelves[LOCKED], file);
    trim_shelf(dashcam, LOCKED);
}

static void end_clip(struct dashcam *dashcam, struct camera *camera)
{
    if (prng_percent(&dashcam->prng, (unsigned)dashcam->options.lock_percent) &&
        camera->folder == DRIVING)
        lock_clip(dashcam, camera->file);
    else
        ARRAY_PUSH(&dashcam->shelves[camera->folder], camera->file);
    camera->file = NULL;
}

static void write_burst(struct dashcam *dashcam, struct camera *camera)
{
    struct client_node *file = camera->file;
    uint64_t burst_bytes = divide_up(dashcam->options.clip_bytes, BURSTS_IN_A_CLIP);
    uint64_t end = min64(file->size_bytes + burst_bytes, camera->planned_bytes);

    /* Pieces end on the largest page's bounds, so that only the fsync splits a page. */
    while (file->size_bytes < end) {
        uint64_t stop =
            round_down32(file->size_bytes + (uint32_t)FOOTAGE_BYTES, CARD_MAX_PAGE_BYTES);

        stack_require(client_append(dashcam->client, file,
                                    footage_at(camera->position + file->size_bytes),
                                    min64(stop, end) - file->size_bytes),
                      "write a clip");
    }
    if (dashcam->options.fsyncs)
        stack_require(client_fsync(dashcam->client, file), "fsync a clip");
    if (end == camera->planned_bytes)
        end_clip(dashcam, camera);
}

static void pass_time(struct dashcam *dashcam, unsigned ticks)
{
    while (ticks--) {
        stack_tick(dashcam->stack);
        if (++dashcam->ticks % WRITE_BACK_TICKS == 0)
            stack_require(client_sync(dashcam->client), "write back");
    }
}

struct meter_load dashcam_drive(struct dashcam *dashcam, uint64_t clips)
{
    for (bool is_recording = true; is_recording; pass_time(dashcam, BURST_TICKS)) {
        is_recording = false;
        for (size_t i = 0; i < dashcam->options.cameras; i++) {
            struct camera *camera = &dashcam->cameras[i];

            if (!camera->file && dashcam->load.clips < clips)
                begin_clip(dashcam, camera);
            if (camera->file) {
                write_burst(dashcam, camera);
                is_recording = true;
            }
        }
    }
    pass_time(dashcam, IDLE_TICKS);
    return dashcam->load;
}

struct dashcam *dashcam_start(struct stack *stack, const struct dashcam_options *options)
{
    struct dashcam *dashcam = memory_zeroed(1, sizeof *dashcam);
    struct mkfs_options format = {.cluster_bytes = (uint32_t)options->cluster_bytes,
                                  .align_bytes = stack->meter.geometry.unit_bytes};
    struct client_options mount = {.first_fit = options->first_fit};

    *dashcam = (struct dashcam){.options = *options, .stack = stack, .prng = {1}};
    stack_require(mkfs(&stack->disk, &format), "make a filesystem");
    stack_require(client_mount(&dashcam->client, &stack->disk, &mount), "mount");
    dashcam->fill_bytes = client_free_bytes(dashcam->client) * options->fill_percent / 100;
    pass_time(dashcam, IDLE_TICKS);
    meter_forget_pages(&stack->meter);
    return dashcam;
}

void dashcam_stop(struct dashcam *dashcam)
{
    stack_require(client_unmount(dashcam->client), "unmount");
    for (size_t i = 0; i <= LOCKED; i++)
        ARRAY_FREE(&dashcam->shelves[i]);
    free(dashcam);
}
