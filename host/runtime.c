#include "host/runtime.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define ORPHAN_STOP_MS 300000

uint64_t runtime_id(const struct order *order)
{
    uint64_t id = 0;

    for (size_t i = 0; i < order->card_count; i++) {
        char real[PATH_MAX];
        const char *name = realpath(order->cards[i], real) ? real : order->cards[i];
        id += XXH3_64bits(name, strlen(name));
    }
    return id;
}

struct path runtime_folder(const struct order *order)
{
    return path_of(RUNTIME_TOP "/%016llx", (unsigned long long)runtime_id(order));
}

struct path runtime_socket(const char *folder)
{
    return path_of("%s/socket", folder);
}

static struct path control_of(const char *folder)
{
    return path_of("%s/control", folder);
}

/* The process that listens on the server's socket, or 0. */
static pid_t find_server(const char *folder)
{
    struct ucred peer = {0};
    int fd = socket_connect(runtime_socket(folder).text);

    if (fd >= 0) {
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
        close(fd);
    }
    return peer.pid;
}

static int lock_folder(struct runtime *runtime)
{
    const char *folder = runtime->folder.text;
    struct stat locked;

    if ((mkdir(RUNTIME_TOP, 0755) < 0 && errno != EEXIST) ||
        (mkdir(folder, 0700) < 0 && errno != EEXIST))
        return -errno;
    runtime->lock_fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (runtime->lock_fd < 0 || flock(runtime->lock_fd, LOCK_EX | LOCK_NB) < 0 ||
        fstat(runtime->lock_fd, &locked) < 0)
        return -errno;
    /* A service that was just stopping has removed it. */
    return locked.st_nlink == 0 || find_server(folder) ? -EWOULDBLOCK : 0;
}

int runtime_claim(struct runtime *runtime, const struct order *order, const struct report *report)
{
    runtime->folder = runtime_folder(order);
    int error = lock_folder(runtime);
    if (error == -EWOULDBLOCK)
        return report_error(report, -EBUSY,
                            "%s: is mounted or a gadget already; to look at it meanwhile, run: "
                            "fatftl mount --snapshot %s DIR",
                            order->cards[0], order->cards[0]);
    if (!error) {
        unlink(control_of(runtime->folder.text).text);
        runtime->control_fd = socket_listen(control_of(runtime->folder.text).text);
        error = runtime->control_fd < 0 ? runtime->control_fd : 0;
    }
    if (error)
        return report_error(report, error, "%s: cannot be set up: %s; /run must be writable",
                            runtime->folder.text, strerror(-error));
    return 0;
}

static void remove_folder(const char *folder)
{
    unlink(control_of(folder).text);
    unlink(runtime_socket(folder).text);
    rmdir(folder);
}

void runtime_release(struct runtime *runtime)
{
    remove_folder(runtime->folder.text);
    close(runtime->lock_fd);
}

int runtime_call(const char *folder)
{
    return socket_connect(control_of(folder).text);
}

static int stop_orphan(const char *folder, const char *subject, const struct report *report)
{
    pid_t pid = find_server(folder);
    int process = pid ? process_open(pid) : -1;

    if (process >= 0) {
        kill(pid, SERVER_STOP_SIGNAL);
        bool has_ended = await_readable(process, now_ms() + ORPHAN_STOP_MS);
        close(process);
        if (!has_ended)
            return report_error(report, -EBUSY,
                                "%s: its supervisor was killed, and its server, process %d, does "
                                "not stop; the card is NOT safe to pull",
                                subject, pid);
    }
    remove_folder(folder);
    return report_error(report, -EIO,
                        "%s: its supervisor was killed, so the stop may not have been clean; "
                        "before you pull the card, run: fatftl check --repair CARD",
                        subject);
}

int runtime_stop(const char *folder, int call, const char *subject, const struct report *report)
{
    FILE *answer = call >= 0 ? fdopen(call, "r") : NULL;
    char line[2048];

    if (!answer)
        return stop_orphan(folder, subject, report);
    /* It may have stopped by itself, and answered already. */
    (void)send(call, "", 1, MSG_NOSIGNAL);
    int verdict = fgetc(answer);
    while (fgets(line, sizeof line, answer))
        report_error(report, -EIO, "%.*s", (int)strcspn(line, "\n"), line);
    fclose(answer);
    if (verdict == EOF)
        return stop_orphan(folder, subject, report);
    return verdict == RUNTIME_STOPPED ? 0 : -EIO;
}
