#include "host/messages.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "base/memory.h"
#include "host/system.h"

static void keep(struct messages *messages, const char *message)
{
    char **last = &messages->kept[MESSAGES_KEPT - 1];

    if (*last && strcmp(*last, message) == 0)
        return;
    free(messages->kept[0]);
    memmove(messages->kept, messages->kept + 1, (MESSAGES_KEPT - 1) * sizeof *messages->kept);
    *last = memory_string(message);
}

static void deliver(struct messages *messages, enum report_level level, const char *message)
{
    if (messages->command.emit) {
        messages->command.emit(messages->command.context, level, message);
        return;
    }
    syslog(level == REPORT_ERROR ? LOG_ERR : LOG_NOTICE, "%s", message);
    if (level == REPORT_ERROR)
        keep(messages, message);
}

/* nbdkit begins a line with "nbdkit: ", perhaps "fatftl: " or "fatftl[1]: ", perhaps "error: ". */
static void deliver_line(struct messages *messages, const char *line)
{
    static const char error[] = "error: ";

    if (strncmp(line, "nbdkit: ", 8) == 0)
        line += 8;
    if (strncmp(line, "fatftl", 6) == 0 && strchr(":[.", line[6]) && strstr(line, ": "))
        line = strstr(line, ": ") + 2;
    if (strncmp(line, error, strlen(error)) == 0)
        deliver(messages, REPORT_ERROR, line + strlen(error));
    else
        deliver(messages, REPORT_NOTICE, line);
}

static void take_in(struct messages *messages)
{
    char bytes[4096];

    for (ssize_t count; (count = read(messages->relay_fd, bytes, sizeof bytes)) > 0;) {
        for (const char *byte = bytes; byte < bytes + count; byte++) {
            if (*byte == '\n') {
                messages->partial[messages->partial_bytes] = '\0';
                messages->partial_bytes = 0;
                deliver_line(messages, messages->partial);
            } else if (messages->partial_bytes + 1 < sizeof messages->partial) {
                messages->partial[messages->partial_bytes++] = *byte;
            }
        }
    }
}

void messages_catch_up(struct messages *messages)
{
    pthread_mutex_lock(&messages->lock);
    take_in(messages);
    pthread_mutex_unlock(&messages->lock);
}

/* What the server said comes first, as it is the cause of what we say. */
static void emit(void *context, enum report_level level, const char *message)
{
    struct messages *messages = context;

    pthread_mutex_lock(&messages->lock);
    take_in(messages);
    deliver(messages, level, message);
    pthread_mutex_unlock(&messages->lock);
}

static void *relay(void *context)
{
    struct messages *messages = context;

    while (await_readable(messages->relay_fd, UINT64_MAX))
        messages_catch_up(messages);
    return NULL;
}

int messages_start(struct messages *messages, const struct report *command)
{
    int ends[2];
    pthread_t thread;

    if (pipe2(ends, O_CLOEXEC) < 0 || fcntl(ends[0], F_SETFL, O_NONBLOCK) < 0)
        return report_error(command, -EIO, "a pipe cannot be made: %s", strerror(errno));
    *messages = (struct messages){.report = {emit, messages},
                                  .relay_fd = ends[0],
                                  .server_fd = ends[1],
                                  .lock = PTHREAD_MUTEX_INITIALIZER,
                                  .command = *command};
    /* A board with no syslog has at least a console. */
    openlog("fatftl", LOG_PID | LOG_CONS, LOG_DAEMON);
    int error = pthread_create(&thread, NULL, relay, messages);
    if (error)
        return report_error(command, -error, "a thread cannot be started: %s", strerror(error));
    pthread_detach(thread);
    return 0;
}

void messages_leave_command(struct messages *messages)
{
    pthread_mutex_lock(&messages->lock);
    take_in(messages);
    messages->command.emit = NULL;
    pthread_mutex_unlock(&messages->lock);
}

void messages_send_kept(struct messages *messages, int socket_fd)
{
    pthread_mutex_lock(&messages->lock);
    for (size_t i = 0; i < MESSAGES_KEPT; i++)
        if (messages->kept[i])
            dprintf(socket_fd, "%s\n", messages->kept[i]);
    pthread_mutex_unlock(&messages->lock);
}
