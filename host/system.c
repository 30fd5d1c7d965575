#include "host/system.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "base/bytes.h"

struct path path_of(const char *format, ...)
{
    struct path path;
    va_list arguments;

    va_start(arguments, format);
    if (vsnprintf(path.text, sizeof path.text, format, arguments) >= (int)sizeof path.text)
        path.text[0] = '\0';
    va_end(arguments);
    return path;
}

struct path attribute_read(const char *directory, const char *name)
{
    struct path line = {""};
    FILE *stream = fopen(path_of("%s/%s", directory, name).text, "re");

    if (!stream)
        return line;
    if (!fgets(line.text, sizeof line.text, stream))
        line.text[0] = '\0';
    line.text[strcspn(line.text, "\n")] = '\0';
    fclose(stream);
    return line;
}

int attribute_write(const char *directory, const char *name, const char *value)
{
    int fd = open(path_of("%s/%s", directory, name).text, O_WRONLY | O_CLOEXEC);

    if (fd < 0)
        return -errno;
    int error = dprintf(fd, "%s\n", value) < 0 ? -errno : 0;
    close(fd);
    return error;
}

void module_load(const char *name)
{
    char *arguments[] = {"/sbin/modprobe", "-q", (char *)name, NULL};
    pid_t pid;

    if (posix_spawn(&pid, arguments[0], NULL, NULL, arguments, environ) == 0)
        waitpid(pid, NULL, 0);
}

uint64_t now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

bool await_readable(int fd, uint64_t deadline_ms)
{
    struct pollfd wanted = {.fd = fd, .events = POLLIN};

    for (;;) {
        uint64_t now = now_ms();
        int ready =
            poll(&wanted, 1, (int)min64(deadline_ms > now ? deadline_ms - now : 0, INT_MAX));
        if (ready > 0 || now_ms() >= deadline_ms)
            return ready > 0;
    }
}

int process_open(pid_t pid)
{
    return (int)syscall(SYS_pidfd_open, pid, 0);
}

static int open_socket(const char *path, bool listens)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    if (strlen(path) >= sizeof address.sun_path)
        return -ENAMETOOLONG;
    memcpy(address.sun_path, path, strlen(path));
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (listens ? SOCK_NONBLOCK : 0), 0);
    if (fd < 0)
        return -errno;
    if (listens ? bind(fd, (struct sockaddr *)&address, sizeof address) == 0 && listen(fd, 16) == 0
                : connect(fd, (struct sockaddr *)&address, sizeof address) == 0)
        return fd;
    int error = -errno;
    close(fd);
    return error;
}

int socket_connect(const char *path)
{
    return open_socket(path, false);
}

int socket_listen(const char *path)
{
    return open_socket(path, true);
}
