#include "benchmarks/sweep/recorder.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/memory.h"
#include "benchmarks/wear/footage.h"
#include "tests/support/prng.h"

#define MINUTE_TICKS (60000 / STACK_TICK_MS)
#define FSYNC_TICKS (3000 / STACK_TICK_MS)
#define WRITE_BACK_TICKS (30000 / STACK_TICK_MS)
#define LOG_MINUTES 10
#define VOLUME_MINUTES 20

/* A Tesla writes about 13 MB a second. */
#define BURST_TICK_BYTES (13 * MIB * STACK_TICK_MS / 1000)

#define WANDER_PERCENT 10 /* either way, from tick to tick */
#define ROOM_PERCENT 105  /* of its usual size, a clip has at most */
#define HEADER_BYTES 1024
#define PIECE_BYTES (128 * KIB)
#define PATH_BYTES 48

static const struct habit habits[] = {
    {.name = "append"},
    {.name = "rename", .is_fatfs = true, .renames = true},
    {.name = "patch", .patches = true},
    {.name = "preallocate", .is_fatfs = true, .preallocates = true},
    {.name = "pool", .is_fatfs = true, .preallocates = true, .reuses = true},
    {.name = "bursts", .writes_bursts = true},
    {.name = "logger", .logs = true},
};

/* Closed clips, oldest first. */
struct shelf {
    ARRAY_OF(void *);
    size_t first;
};

struct camera {
    void *file; /* null between clips */
    uint64_t number;
    uint32_t filmed_bytes;
    uint32_t written_bytes; /* the others are in Linux's cache */
    uint64_t position;      /* in the footage */
};

struct recorder {
    struct recorder_options options;
    struct stack *stack;
    const struct filesystem *filesystem;
    const struct habit *habit;
    void *mounted;
    struct prng prng;
    struct camera cameras[RECORDER_MAX_CAMERAS];
    struct shelf ordinary;
    struct shelf locked;
    uint64_t files; /* on the volume, open ones included */
    uint64_t most_files;
    uint64_t most_locked;
    uint32_t clip_ticks;
    uint32_t room_bytes; /* the greatest size of a clip */
    uint64_t ticks;
    struct meter_load load;
};

const struct habit *recorder_habit(const char *name)
{
    for (size_t i = 0; i < sizeof habits / sizeof *habits; i++)
        if (strcmp(habits[i].name, name) == 0)
            return &habits[i];
    return NULL;
}

uint64_t recorder_volume_bytes(const struct recorder_options *options)
{
    return max64(VOLUME_MINUTES * options->cameras * options->minute_bytes, GIB);
}

static void tick(struct recorder *recorder)
{
    stack_tick(recorder->stack);
    if (++recorder->ticks % WRITE_BACK_TICKS == 0 && !recorder->habit->is_fatfs)
        recorder->filesystem->sync(recorder->mounted);
}

static void name_clip(char *path, const struct camera *camera, bool is_temporary)
{
    snprintf(path, PATH_BYTES, "/clips/%08" PRIu64 "_camera.%s", camera->number,
             is_temporary ? "tmp" : "mp4");
}

/* The clip that must make way for a new one, or null while there is room. */
static void *take_oldest(struct recorder *recorder)
{
    struct shelf *locked = &recorder->locked;
    struct shelf *shelf =
        locked->count - locked->first > recorder->most_locked ? locked : &recorder->ordinary;

    if (recorder->files < recorder->most_files) {
        recorder->files++;
        return NULL;
    }
    return shelf->first < shelf->count ? shelf->items[shelf->first++] : NULL;
}

static void open_clip(struct recorder *recorder, struct camera *camera)
{
    const struct filesystem *filesystem = recorder->filesystem;
    void *oldest = take_oldest(recorder);
    char path[PATH_BYTES];

    *camera = (struct camera){
        .number = recorder->load.clips++,
        .position = prng_below(&recorder->prng, FOOTAGE_SECTORS) * SECTOR_BYTES,
    };
    name_clip(path, camera, recorder->habit->renames);
    if (oldest && recorder->habit->reuses) {
        camera->file = oldest;
        filesystem->rename(recorder->mounted, oldest, path);
        return;
    }
    if (oldest)
        filesystem->remove(recorder->mounted, oldest);
    camera->file = filesystem->create(recorder->mounted, path);
    if (recorder->habit->preallocates) {
        filesystem->resize(recorder->mounted, camera->file, recorder->room_bytes);
        filesystem->fsync(recorder->mounted, camera->file);
    }
}

/* The pieces end on page bounds, so that only the last splits a page. */
static void write_out(struct recorder *recorder, struct camera *camera)
{
    while (camera->written_bytes < camera->filmed_bytes) {
        uint32_t at = camera->written_bytes;
        uint32_t end = min32(round_down32(at + PIECE_BYTES, PIECE_BYTES), camera->filmed_bytes);

        recorder->filesystem->write(recorder->mounted, camera->file,
                                    footage_at(camera->position + at), end - at, at);
        camera->written_bytes = end;
        recorder->load.bytes += end - at;
    }
}

static void fsync_clip(struct recorder *recorder, struct camera *camera)
{
    write_out(recorder, camera);
    recorder->filesystem->fsync(recorder->mounted, camera->file);
}

static void close_clip(struct recorder *recorder, struct camera *camera)
{
    const struct filesystem *filesystem = recorder->filesystem;
    const struct habit *habit = recorder->habit;
    bool is_locked = camera->number % RECORDER_LOCK_EVERY == RECORDER_LOCK_EVERY / 8;
    char path[PATH_BYTES];

    write_out(recorder, camera);
    if (habit->patches)
        filesystem->write(recorder->mounted, camera->file, footage_at(camera->position + MIB),
                          HEADER_BYTES, 0);
    if (habit->preallocates && !habit->reuses)
        filesystem->resize(recorder->mounted, camera->file, camera->written_bytes);
    fsync_clip(recorder, camera);
    name_clip(path, camera, false);
    if (habit->renames)
        filesystem->rename(recorder->mounted, camera->file, path);
    ARRAY_PUSH(is_locked ? &recorder->locked : &recorder->ordinary, camera->file);
    camera->file = NULL;
}

static void film(struct recorder *recorder, struct camera *camera, uint64_t usual_bytes)
{
    uint64_t wander = usual_bytes * WANDER_PERCENT / 100;
    uint32_t end =
        camera->filmed_bytes +
        (uint32_t)prng_between(&recorder->prng, usual_bytes - wander, usual_bytes + wander);

    if (recorder->habit->is_fatfs)
        end = round_down32(end + CARD_DEFAULT_PAGE_BYTES / 2, CARD_DEFAULT_PAGE_BYTES);
    camera->filmed_bytes = min32(end, recorder->room_bytes);
    if (recorder->habit->is_fatfs)
        write_out(recorder, camera);
    else
        recorder->filesystem->reserve(recorder->mounted, camera->file, camera->filmed_bytes);
}

/* One clip from each camera, side by side. */
static void record_together(struct recorder *recorder)
{
    uint64_t cameras = recorder->options.cameras;

    for (size_t i = 0; i < cameras; i++)
        open_clip(recorder, &recorder->cameras[i]);
    for (uint32_t done = 0; done < recorder->clip_ticks; done++) {
        tick(recorder);
        for (size_t i = 0; i < cameras; i++) {
            struct camera *camera = &recorder->cameras[i];

            film(recorder, camera, recorder->options.minute_bytes / MINUTE_TICKS);
            if (recorder->habit->logs || (done + 1 + i * FSYNC_TICKS / cameras) % FSYNC_TICKS == 0)
                fsync_clip(recorder, camera);
        }
    }
    for (size_t i = 0; i < cameras; i++)
        close_clip(recorder, &recorder->cameras[i]);
}

/* One clip from each camera, one after the other, and the rest of the minute idle. */
static void record_in_turn(struct recorder *recorder)
{
    uint64_t clip_ticks = divide_up(recorder->options.minute_bytes, BURST_TICK_BYTES);
    uint64_t end = recorder->ticks + MINUTE_TICKS;

    for (size_t i = 0; i < recorder->options.cameras; i++) {
        struct camera *camera = &recorder->cameras[i];

        open_clip(recorder, camera);
        for (uint64_t done = 0; done < clip_ticks; done++) {
            tick(recorder);
            film(recorder, camera, recorder->options.minute_bytes / clip_ticks);
            write_out(recorder, camera);
        }
        close_clip(recorder, camera);
    }
    while (recorder->ticks < end)
        tick(recorder);
}

struct meter_load recorder_run(struct stack *stack, const struct recorder_options *options)
{
    struct recorder recorder = {*options, stack, options->filesystem, options->habit, .prng = {1}};
    uint64_t minutes = options->habit->logs ? LOG_MINUTES : 1;

    recorder.clip_ticks = (uint32_t)(minutes * MINUTE_TICKS);
    recorder.room_bytes = (uint32_t)round_up(minutes * options->minute_bytes * ROOM_PERCENT / 100,
                                             options->cluster_bytes);
    recorder.mounted = options->filesystem->format_and_mount(
        &stack->disk,
        (struct filesystem_options){(uint32_t)options->cluster_bytes,
                                    stack->meter.geometry.unit_bytes, options->habit->is_fatfs});
    options->filesystem->make_directory(recorder.mounted, "/clips");
    options->filesystem->sync(recorder.mounted);
    /* With clips of their usual size, that fills 90%. */
    recorder.most_files =
        options->filesystem->free_bytes(recorder.mounted) * 95 / 100 / recorder.room_bytes;
    recorder.most_locked = recorder.most_files / 10;
    tick(&recorder);
    meter_forget_pages(&stack->meter);
    while (recorder.load.bytes < options->laps * stack->disk.size_bytes)
        (options->habit->writes_bursts ? record_in_turn : record_together)(&recorder);
    options->filesystem->unmount(recorder.mounted);
    ARRAY_FREE(&recorder.ordinary);
    ARRAY_FREE(&recorder.locked);
    return recorder.load;
}
