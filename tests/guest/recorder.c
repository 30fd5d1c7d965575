/*
 * A dashcam in miniature.
 *
 *   recorder [OPTION]... DIR >>LEDGER
 *
 *   --streams N       clips that grow at once (1)
 *   --bytes SIZE      start no clip once this much has been begun (record until a write fails)
 *   --clip-size SIZE  (74M)
 *   --jitter PERCENT  make each clip up to this much shorter (0)
 *   --sync-size SIZE  fsync a clip each time it has grown by this much (3700K)
 *   --keep SIZE       delete the oldest clips to stay within this (90% of the filesystem)
 *   --mix             five classes, with the shares, frequencies and relative sizes of Table I of
 *                     Kim and Shin's car DVR paper; without it every clip goes to /driving
 *   --folder-clips N  start a new folder every N clips (no folders within a class)
 *   --rate SIZE       bytes a second, over all streams (as fast as it can)
 *   --first N         the number of the first clip (one more than the last in DIR)
 *
 * It carries on from the clips already in DIR, and exits with status 1 at the first error. The
 * ledger, which `verifier` reads, has a line "VERB NUMBER BYTES PATH" for each event: `create` and
 * `delete` before the act, `sync` and `close` after it.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <libgen.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>

#include "base/size.h"
#include "tests/guest/clip.h"

/* Like a frame of video, a write is no whole number of sectors. */
#define FRAME_BYTES 250000
#define MAX_STREAMS 16

static const struct class_rule {
    const char *directory;
    unsigned share_percent;
    unsigned clips_in_ten_days;
    unsigned megabytes; /* when --clip-size is 74M */
} rules[] = {
    {"driving", 65, 1270, 74},    {"driving_event", 12, 60, 24}, {"parking_motion", 15, 60, 24},
    {"parking_event", 5, 13, 24}, {"manual", 3, 3, 74},
};
#define CLASSES (sizeof rules / sizeof *rules)

struct settings {
    uint64_t streams, bytes, clip_bytes, jitter, sync_bytes, keep_bytes, folder_clips, rate, first;
    bool mix;
};

struct stream {
    struct clip_file clip; /* with its planned size; the path is null between clips */
    size_t class_index;
    int fd;
    uint64_t written_bytes;
    uint64_t synced_bytes;
};

struct class
{
    struct clip_files closed; /* oldest first */
    size_t deleted;           /* how many of those are gone */
    uint64_t bytes;           /* of the others, and planned for the clips in progress */
};

struct recorder {
    struct settings settings;
    struct class classes[CLASSES];
    struct stream streams[MAX_STREAMS];
    uint64_t next_number;
    uint64_t begun_bytes;
    struct timespec next_frame;
};

static void note(const char *verb, const struct clip_file *clip, uint64_t bytes)
{
    if (printf("%s %" PRIu64 " %" PRIu64 " %s\n", verb, clip->number, bytes, clip->path) < 0 ||
        fflush(stdout) != 0)
        err(1, "cannot write the ledger");
}

static size_t class_of_path(const char *path)
{
    for (size_t i = 0; i < CLASSES; i++) {
        size_t length = strlen(rules[i].directory);

        if (strncmp(path, rules[i].directory, length) == 0 && path[length] == '/')
            return i;
    }
    return 0;
}

static void take_stock(struct recorder *recorder)
{
    struct clip_files files = {0};

    clip_list(&files);
    recorder->next_number = recorder->settings.first;
    ARRAY_EACH (file, &files) {
        struct class *class = &recorder->classes[class_of_path(file->path)];

        if (file->number == CLIP_NONE)
            continue;
        ARRAY_PUSH(&class->closed,
                   (struct clip_file){file->number, file->bytes, memory_string(file->path)});
        class->bytes += file->bytes;
        if (file->number >= recorder->next_number)
            recorder->next_number = file->number + 1;
    }
    clip_list_free(&files);
}

static size_t draw_class(uint64_t number)
{
    uint64_t total = 0;
    size_t i = 0;

    for (size_t each = 0; each < CLASSES; each++)
        total += rules[each].clips_in_ten_days;
    for (uint64_t draw = (clip_hash(number) >> 32) % total; draw >= rules[i].clips_in_ten_days; i++)
        draw -= rules[i].clips_in_ten_days;
    return i;
}

static void delete_oldest(struct class *class)
{
    struct clip_file *clip = &class->closed.items[class->deleted++];

    note("delete", clip, clip->bytes);
    if (unlink(clip->path) != 0)
        err(1, "cannot delete %s", clip->path);
    class->bytes -= clip->bytes;

    const char *folder = dirname(clip->path);
    if (strchr(folder, '/') && rmdir(folder) != 0 && errno != ENOTEMPTY)
        err(1, "cannot delete %s", folder);
}

static void make_room(struct recorder *recorder, size_t class_index, uint64_t bytes)
{
    struct class *class = &recorder->classes[class_index];
    unsigned percent = recorder->settings.mix ? rules[class_index].share_percent : 100;

    class->bytes += bytes;
    while (class->bytes > recorder->settings.keep_bytes * percent / 100 &&
           class->deleted < class->closed.count)
        delete_oldest(class);
}

static void make_folder(const char *path)
{
    if (mkdir(path, 0777) != 0 && errno != EEXIST)
        err(1, "cannot make %s", path);
}

static char *prepare_path(const char *directory, uint64_t number, uint64_t folder_clips)
{
    char path[128];
    int length = sprintf(path, "%s/", directory);

    make_folder(path);
    if (folder_clips) {
        length += sprintf(path + length, "%08" PRIu64 "/", number / folder_clips);
        make_folder(path);
    }
    sprintf(path + length, CLIP_NAME_FORMAT, number);
    return memory_string(path);
}

static void begin_clip(struct recorder *recorder, struct stream *stream)
{
    const struct settings *settings = &recorder->settings;
    uint64_t number = recorder->next_number++;
    size_t class_index = settings->mix ? draw_class(number) : 0;
    uint64_t bytes = settings->clip_bytes * rules[class_index].megabytes / rules[0].megabytes;

    bytes -= (clip_hash(~number) >> 16) % (bytes * settings->jitter / 100 + 1);
    make_room(recorder, class_index, bytes);
    recorder->begun_bytes += bytes;

    char *path = prepare_path(rules[class_index].directory, number, settings->folder_clips);
    *stream = (struct stream){.clip = {number, bytes, path}, .class_index = class_index};
    note("create", &stream->clip, bytes);
    stream->fd = open(path, O_WRONLY | O_CREAT | O_EXCL, 0666);
    if (stream->fd < 0)
        err(1, "cannot create %s", path);
}

static void write_frame(struct stream *stream, size_t length_bytes)
{
    static uint64_t frame[FRAME_BYTES / 8];

    clip_fill(stream->clip.number, stream->written_bytes, frame, length_bytes);
    for (size_t done = 0; done < length_bytes;) {
        ssize_t written = write(stream->fd, (char *)frame + done, length_bytes - done);

        if (written < 0)
            err(1, "cannot write %s", stream->clip.path);
        done += (size_t)written;
    }
    stream->written_bytes += length_bytes;
}

static void sync_clip(struct stream *stream)
{
    if (fsync(stream->fd) != 0)
        err(1, "cannot sync %s", stream->clip.path);
    stream->synced_bytes = stream->written_bytes;
    note("sync", &stream->clip, stream->synced_bytes);
}

static void end_clip(struct recorder *recorder, struct stream *stream)
{
    if (close(stream->fd) != 0)
        err(1, "cannot close %s", stream->clip.path);
    note("close", &stream->clip, stream->clip.bytes);
    ARRAY_PUSH(&recorder->classes[stream->class_index].closed, stream->clip);
    stream->clip.path = NULL;
}

static void keep_pace(struct recorder *recorder, uint64_t bytes)
{
    struct timespec *next = &recorder->next_frame;
    uint64_t nanoseconds = (uint64_t)next->tv_nsec + bytes * 1000000000 / recorder->settings.rate;

    next->tv_sec += (time_t)(nanoseconds / 1000000000);
    next->tv_nsec = (long)(nanoseconds % 1000000000);
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, next, NULL);
}

/* Records one frame. Returns false once the stream has nothing left to do. */
static bool advance(struct recorder *recorder, struct stream *stream)
{
    const struct settings *settings = &recorder->settings;

    if (!stream->clip.path) {
        if (recorder->begun_bytes >= settings->bytes)
            return false;
        begin_clip(recorder, stream);
    }
    uint64_t left_bytes = stream->clip.bytes - stream->written_bytes;
    bool is_last = left_bytes <= FRAME_BYTES;
    size_t frame_bytes = is_last ? left_bytes : FRAME_BYTES;

    write_frame(stream, frame_bytes);
    if (is_last || stream->written_bytes - stream->synced_bytes >= settings->sync_bytes)
        sync_clip(stream);
    if (is_last)
        end_clip(recorder, stream);
    if (settings->rate)
        keep_pace(recorder, frame_bytes);
    return true;
}

static void parse_options(struct settings *settings, int argc, char **argv)
{
    static const struct option options[] = {
        {"streams", 1, NULL, 0},
        {"bytes", 1, NULL, 0},
        {"clip-size", 1, NULL, 0},
        {"jitter", 1, NULL, 0},
        {"sync-size", 1, NULL, 0},
        {"keep", 1, NULL, 0},
        {"rate", 1, NULL, 0},
        {"folder-clips", 1, NULL, 0},
        {"first", 1, NULL, 0},
        {"mix", 0, NULL, 'm'},
        {0},
    };
    uint64_t *values[] = {&settings->streams, &settings->bytes,        &settings->clip_bytes,
                          &settings->jitter,  &settings->sync_bytes,   &settings->keep_bytes,
                          &settings->rate,    &settings->folder_clips, &settings->first};

    for (int index, found; (found = getopt_long(argc, argv, "", options, &index)) != -1;) {
        if (found == '?')
            exit(2);
        if (found == 'm')
            settings->mix = true;
        else if (size_parse(optarg, values[index]) != 0)
            errx(2, "--%s %s: " SIZE_ADVICE, options[index].name, optarg);
    }
    if (optind != argc - 1)
        errx(2, "usage: recorder [OPTION]... DIR >>LEDGER");
    if (settings->streams < 1 || settings->streams > MAX_STREAMS)
        errx(2, "--streams: give 1 to %d", MAX_STREAMS);
    if (settings->clip_bytes < 1024 || settings->jitter > 90)
        errx(2, "clips would be too short: give a --clip-size from 1K and a --jitter up to 90");
}

int main(int argc, char **argv)
{
    static struct recorder recorder = {
        .settings = {
            .streams = 1, .bytes = UINT64_MAX, .clip_bytes = 74 << 20, .sync_bytes = 3700 << 10}};
    struct settings *settings = &recorder.settings;
    struct statvfs space;

    parse_options(settings, argc, argv);
    if (chdir(argv[optind]) != 0 || statvfs(".", &space) != 0)
        err(1, "%s", argv[optind]);
    if (!settings->keep_bytes)
        settings->keep_bytes = space.f_blocks * space.f_frsize / 10 * 9;
    take_stock(&recorder);
    clock_gettime(CLOCK_MONOTONIC, &recorder.next_frame);

    for (bool busy = true; busy;) {
        busy = false;
        for (size_t i = 0; i < settings->streams; i++)
            busy |= advance(&recorder, &recorder.streams[i]);
    }
    return 0;
}
