#include "plugin/stats.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "base/memory.h"
#include "ftl/status_json.h"

struct stats {
    int directory_fd; /* where the server was started */
    char *path;
    char draft_path[PATH_MAX];
    struct report report;
    struct ftl *ftl; /* set while the thread runs */
    pthread_t thread;
    pthread_mutex_t lock; /* guards `stopping` */
    pthread_cond_t stop;
    bool stopping;
};

/* A slip on the command line must not cost the card, the NVRAM or /dev/null. */
static bool is_replaceable(const struct stats *stats)
{
    struct stat found;
    char first = '{';

    if (fstatat(stats->directory_fd, stats->path, &found, AT_SYMLINK_NOFOLLOW) < 0)
        return true;
    if (!S_ISREG(found.st_mode))
        return false;
    int fd = openat(stats->directory_fd, stats->path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return false;
    bool is_json = read(fd, &first, 1) >= 0 && first == '{';
    close(fd);
    return is_json;
}

static int write_draft(const struct stats *stats, const char *text)
{
    int fd = openat(stats->directory_fd, stats->draft_path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC,
                    0666);
    if (fd < 0)
        return -errno;
    int error = dprintf(fd, "%s", text) < 0 ? -errno : 0;
    return close(fd) < 0 && !error ? -errno : error;
}

/* With a null `text`, only tries whether it could. */
static int replace(const struct stats *stats, const char *text, const struct report *report)
{
    int at = stats->directory_fd;

    if (!is_replaceable(stats))
        return report_error(report, -EEXIST,
                            "stats=%s: is something other than a JSON file; give another path",
                            stats->path);
    /* A kill may have left one. */
    (void)unlinkat(at, stats->draft_path, 0);
    int error = write_draft(stats, text ? text : "");
    if (!error && text && renameat(at, stats->draft_path, at, stats->path) < 0)
        error = -errno;
    if (error || !text)
        (void)unlinkat(at, stats->draft_path, 0);
    if (error)
        return report_error(report, error, "stats=%s: cannot be written: %s; check its directory",
                            stats->path, strerror(-error));
    return 0;
}

/* Returns whether it failed. A failure that goes on is reported only once. */
static bool update(const struct stats *stats, bool was_failing)
{
    struct ftl_status status;

    ftl_status(stats->ftl, &status);
    char *text = status_json(&status);
    int error = replace(stats, text, was_failing ? &(struct report){0} : &stats->report);
    free(text);
    return error != 0;
}

/* Returns false once it is time to stop. */
static bool wait_a_second(struct stats *stats)
{
    struct timespec due;

    clock_gettime(CLOCK_MONOTONIC, &due);
    due.tv_sec++;
    pthread_mutex_lock(&stats->lock);
    while (!stats->stopping && pthread_cond_timedwait(&stats->stop, &stats->lock, &due) == 0)
        continue;
    bool goes_on = !stats->stopping;
    pthread_mutex_unlock(&stats->lock);
    return goes_on;
}

static void *run(void *argument)
{
    struct stats *stats = argument;
    bool failing = false;

    do
        failing = update(stats, failing);
    while (wait_a_second(stats));
    update(stats, failing);
    return NULL;
}

int stats_new(struct stats **stats, const char *path, const struct report *report)
{
    struct stats *made = memory_zeroed(1, sizeof *made);
    pthread_condattr_t monotonic;

    made->directory_fd = open(".", O_PATH | O_CLOEXEC);
    made->path = memory_string(path);
    snprintf(made->draft_path, sizeof made->draft_path, "%s.fatftl-draft", path);
    made->report = *report;
    pthread_mutex_init(&made->lock, NULL);
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&made->stop, &monotonic);
    pthread_condattr_destroy(&monotonic);
    int error = replace(made, NULL, report);
    if (error)
        stats_free(made);
    else
        *stats = made;
    return error;
}

int stats_start(struct stats *stats, struct ftl *ftl)
{
    stats->ftl = ftl;
    int error = pthread_create(&stats->thread, NULL, run, stats);
    if (!error)
        return 0;
    stats->ftl = NULL;
    return report_error(&stats->report, -error, "stats=%s: cannot start its thread: %s",
                        stats->path, strerror(error));
}

void stats_free(struct stats *stats)
{
    if (!stats)
        return;
    if (stats->ftl) {
        pthread_mutex_lock(&stats->lock);
        stats->stopping = true;
        pthread_cond_signal(&stats->stop);
        pthread_mutex_unlock(&stats->lock);
        pthread_join(stats->thread, NULL);
    }
    pthread_cond_destroy(&stats->stop);
    pthread_mutex_destroy(&stats->lock);
    close(stats->directory_fd);
    free(stats->path);
    free(stats);
}
