#include "host/mount.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ftl/exports.h"
#include "host/filesystem.h"
#include "host/runtime.h"
#include "host/service.h"

#define TEND_MS 500
#define SNAPSHOT_LABEL "fatftl snapshot"
#define SNAPSHOT_MS 120000
/* A read that is in flight when the server dies fails after this. A slower one ends the snapshot.
 */
#define SNAPSHOT_REQUEST_SECONDS 60

struct mount {
    const struct order *order;
    struct path directory;
    struct filesystem filesystem;
    dev_t number; /* of the filesystem's device */
};

static int begin(void *context, const struct blockdev *device, const struct report *report)
{
    struct mount *mount = context;
    int error = filesystem_find(&mount->filesystem, device, mount->order->cards[0], report);

    if (!error)
        error = filesystem_mount(&mount->filesystem, mount->directory.text, &mount->order->options,
                                 report);
    if (!error)
        mount->number = filesystem_at(mount->directory.text);
    return error;
}

/* The kernel claims the device until the filesystem is gone from every mount and namespace. */
static bool is_mounted(void *context, const struct blockdev *device)
{
    struct mount *mount = context;
    int fd = open(mount->filesystem.node.text, O_RDONLY | O_EXCL | O_CLOEXEC);

    (void)device;
    if (fd >= 0)
        close(fd);
    else if (errno != EBUSY)
        return filesystem_at(mount->directory.text) == mount->number;
    return fd < 0;
}

static void end(void *context)
{
    struct mount *mount = context;

    if (filesystem_at(mount->directory.text) == mount->number)
        (void)filesystem_unmount(mount->directory.text, false, &(struct report){0});
}

static int find_directory(struct path *real, const char *directory, const struct report *report)
{
    struct stat found;

    if (realpath(directory, real->text) && stat(real->text, &found) == 0) {
        if (S_ISDIR(found.st_mode))
            return 0;
        errno = ENOTDIR;
    }
    return report_error(report, -ENOENT, "%s: cannot be a mount point: %s; give a directory",
                        directory, strerror(errno));
}

/* The mount would hide it from a server that starts again, or put it on the volume itself. */
static int refuse_if_under(const char *name, const char *directory, const struct report *report)
{
    struct path parent = path_of("%s", name ? name : "");
    struct path real;

    if (!name || (!realpath(name, real.text) && !realpath(dirname(parent.text), real.text)))
        return 0;
    struct path prefix = path_of("%s/", directory);
    if (strncmp(path_of("%s/", real.text).text, prefix.text, strlen(prefix.text)) != 0)
        return 0;
    return report_error(report, -EINVAL, "%s: would be hidden by a mount on %s; keep it elsewhere",
                        name, directory);
}

static int refuse_hidden_files(const struct order *order, const char *directory,
                               const struct report *report)
{
    const struct words *parameters = &order->options.parameters;
    int error = refuse_if_under(words_find(parameters, "nvram"), directory, report);

    if (!error)
        error = refuse_if_under(words_find(parameters, "stats"), directory, report);
    for (size_t i = 0; i < order->card_count && !error; i++)
        error = refuse_if_under(order->cards[i], directory, report);
    return error;
}

int mount_volume(const struct order *order, const char *directory, const struct report *report)
{
    struct mount mount = {.order = order};
    struct role role = {begin, is_mounted, end, &mount, TEND_MS, .unmounts = true};
    int error = find_directory(&mount.directory, directory, report);

    if (error)
        return error;
    if (words_find(&order->options.others, "remount"))
        return filesystem_mount(NULL, mount.directory.text, &order->options, report);
    struct path label = blockdev_label(filesystem_at(mount.directory.text));
    if (strcmp(label.text, runtime_folder(order).text) == 0)
        return 0;
    error = refuse_hidden_files(order, mount.directory.text, report);
    return error ? error : service_start(order, &role, report);
}

static int link_snapshot(struct link *link, const struct order *order, const struct report *report)
{
    const char *card = order->cards[0];
    int error = link_open(link, runtime_socket(runtime_folder(order).text).text, EXPORT_SNAPSHOT,
                          now_ms() + SNAPSHOT_MS);

    if (error == -ECONNREFUSED)
        return report_error(report, error,
                            "%s: is neither mounted nor a gadget; to look at a card that is idle, "
                            "run: fatftl mount -o ro %s DIR",
                            card, card);
    if (error)
        return report_error(report, error, "%s: its server gave no snapshot; syslog says why",
                            card);
    return 0;
}

int mount_snapshot(const struct order *order, const char *directory, const struct report *report)
{
    const struct blockdev_terms terms = {SNAPSHOT_LABEL, SNAPSHOT_REQUEST_SECONDS, 0};
    struct order reading = *order;
    struct mount mount = {.order = &reading};
    struct link link = {.fd = -1};
    struct blockdev device;

    reading.options.read_only = true;
    int error = blockdev_init(&device, report);
    if (!error)
        error = find_directory(&mount.directory, directory, report);
    if (!error)
        error = link_snapshot(&link, order, report);
    if (!error)
        error = blockdev_attach(&device, &link, &terms);
    if (!error)
        error = blockdev_open(&device);
    if (!error)
        error = begin(&mount, &device, report);
    if (error)
        blockdev_detach(&device);
    blockdev_free(&device);
    link_close(&link);
    return error;
}

int mount_end(const char *directory, bool lazily, const struct report *report)
{
    struct path real;

    /* After the supervisor has given up, the directory itself may not be readable. */
    if (!realpath(directory, real.text))
        real = path_of("%s", directory);
    struct path label = blockdev_label(filesystem_at(real.text));
    bool is_snapshot = strcmp(label.text, SNAPSHOT_LABEL) == 0;
    if (!is_snapshot && strncmp(label.text, RUNTIME_TOP "/", strlen(RUNTIME_TOP "/")) != 0)
        return report_error(report, -EINVAL, "%s: is not where fatftl has mounted a card",
                            directory);
    if (is_snapshot || lazily)
        return filesystem_unmount(real.text, lazily, report);

    /* First, or the service could see the unmount and be gone with its verdict. */
    int call = runtime_call(label.text);
    int error = filesystem_unmount(real.text, false, report);
    if (!error)
        return runtime_stop(label.text, call, directory, report);
    if (call >= 0)
        close(call);
    return error;
}
