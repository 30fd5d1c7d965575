/*
 * Records clips on a FAT32 export through the simulated vfat driver, far faster than a guest can,
 * and times each append with its fsync.
 *
 * Prints the count of fsyncs, and their mean, 99th percentile and worst time in milliseconds. With
 * a rate, a time runs from when the append was due, so waiting behind a slow one counts too.
 */
#include <err.h>
#include <inttypes.h>
#include <libnbd.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "base/size.h"
#include "tests/support/client.h"

#define REQUEST_BYTES (128 * KIB) /* the most that Linux's nbd driver sends */
#define CLIPS_IN_FOLDER 1000

struct camera {
    uint64_t index;
    uint64_t clips;           /* begun */
    struct client_node *clip; /* null between clips */
};

struct plan {
    const char *prefix;
    uint64_t cameras;
    uint64_t clips;
    uint64_t clip_bytes;
    uint64_t append_bytes;
    uint64_t bytes_a_second;
};

static int check_nbd(int result)
{
    if (result < 0)
        errx(EXIT_FAILURE, "%s", nbd_get_error());
    return 0;
}

static void check(int error)
{
    if (error)
        errx(EXIT_FAILURE, "cannot record: %s", strerror(-error));
}

static int export_read(void *nbd, void *buffer, size_t length_bytes, uint64_t offset)
{
    for (size_t at = 0; at < length_bytes; at += REQUEST_BYTES)
        check_nbd(nbd_pread(nbd, (char *)buffer + at,
                            (size_t)min64(REQUEST_BYTES, length_bytes - at), offset + at, 0));
    return 0;
}

static int export_write(void *nbd, const void *buffer, size_t length_bytes, uint64_t offset)
{
    for (size_t at = 0; at < length_bytes; at += REQUEST_BYTES)
        check_nbd(nbd_pwrite(nbd, (const char *)buffer + at,
                             (size_t)min64(REQUEST_BYTES, length_bytes - at), offset + at, 0));
    return 0;
}

static int export_flush(void *nbd)
{
    return check_nbd(nbd_flush(nbd, 0));
}

static void begin_clip(struct client *client, struct camera *camera, const char *prefix)
{
    char path[64];

    int length = snprintf(path, sizeof path, "/%.4s%" PRIu64 "%03" PRIu64, prefix, camera->index,
                          camera->clips / CLIPS_IN_FOLDER);
    if (camera->clips % CLIPS_IN_FOLDER == 0) {
        check(client_mkdir(client, path));
        /* As write-back soon would: an fsync alone leaves a new folder out of its parent. */
        check(client_sync(client));
    }
    snprintf(path + length, sizeof path - (size_t)length, "/CLIP%04" PRIu64 ".MP4",
             camera->clips++ % CLIPS_IN_FOLDER);
    check(client_create(client, path, &camera->clip));
}

static void take_turn(struct client *client, struct camera *camera, const struct plan *plan,
                      const uint8_t *noise)
{
    if (!camera->clip)
        begin_clip(client, camera, plan->prefix);
    uint64_t rest = plan->clip_bytes - camera->clip->size_bytes;
    check(client_append(client, camera->clip, noise, (size_t)min64(plan->append_bytes, rest)));
    check(client_fsync(client, camera->clip));
    if (rest <= plan->append_bytes)
        camera->clip = NULL;
}

static double now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static int compare_times(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static void record(struct client *client, const struct plan *plan)
{
    size_t turns =
        (size_t)(plan->cameras * plan->clips * divide_up(plan->clip_bytes, plan->append_bytes));
    struct camera *cameras = memory_zeroed((size_t)plan->cameras, sizeof *cameras);
    double *times = memory_zeroed(turns, sizeof *times);
    uint8_t *noise = memory_zeroed((size_t)plan->append_bytes, 1);

    prng_fill(&(struct prng){1}, noise, (size_t)plan->append_bytes);
    for (uint64_t i = 0; i < plan->cameras; i++)
        cameras[i].index = i;
    double due = now_ms();
    double total = 0;
    for (size_t turn = 0; turn < turns; turn++) {
        if (plan->bytes_a_second)
            due +=
                1e3 * (double)plan->append_bytes / (double)(plan->bytes_a_second * plan->cameras);
        else
            due = now_ms();
        double early = due - now_ms();
        if (early > 0)
            usleep((useconds_t)(early * 1e3));
        take_turn(client, &cameras[turn % plan->cameras], plan, noise);
        total += times[turn] = now_ms() - due;
    }
    qsort(times, turns, sizeof *times, compare_times);
    printf("%zu %.4f %.2f %.2f\n", turns, total / (double)turns, times[turns * 99 / 100],
           times[turns - 1]);
    free(noise);
    free(times);
    free(cameras);
}

static uint64_t number(const char *text, uint64_t least)
{
    uint64_t value;

    if (size_parse(text, &value) || value < least || value > UINT32_MAX)
        errx(EXIT_FAILURE, "%s: is not a usable number", text);
    return value;
}

int main(int argc, char **argv)
{
    if (argc != 8)
        errx(EXIT_FAILURE, "usage: appender URI FOLDER_PREFIX CAMERAS CLIPS_EACH CLIP_BYTES "
                           "APPEND_BYTES BYTES_A_SECOND (0 for no limit)");
    struct plan plan = {argv[2],
                        number(argv[3], 1),
                        number(argv[4], 1),
                        number(argv[5], 1),
                        number(argv[6], 1),
                        number(argv[7], 0)};
    struct nbd_handle *nbd = nbd_create();
    check_nbd(nbd_connect_uri(nbd, argv[1]));
    struct disk disk = {.read = export_read,
                        .write = export_write,
                        .flush = export_flush,
                        .context = nbd,
                        .size_bytes = (uint64_t)nbd_get_size(nbd)};
    struct client *client;

    check(client_mount(&client, &disk, &(struct client_options){0}));
    record(client, &plan);
    check(client_unmount(client));
    nbd_close(nbd);
    return 0;
}
