#include "host/server.h"

#include <errno.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define INSTALLED_PLUGIN PLUGIN_DIRECTORY "/nbdkit-fatftl-plugin.so"

static void add(struct words *words, const char *word)
{
    ARRAY_PUSH(words, memory_string(word));
}

static struct words command_line(const struct server *server, bool exact)
{
    const struct order *order = server->order;
    struct words words = {0};

    add(&words, "nbdkit");
    add(&words, "--foreground");
    add(&words, "--log=stderr");
    add(&words, path_of("--unix=%s", server->socket.text).text);
    if (order->options.read_only)
        add(&words, "--readonly");
    /* By its name alone, nbdkit would not find one that was installed under another prefix. */
    add(&words, access(INSTALLED_PLUGIN, R_OK) == 0 ? INSTALLED_PLUGIN : "fatftl");
    for (size_t i = 0; i < order->card_count; i++)
        add(&words, path_of("card=%s", order->cards[i]).text);
    ARRAY_EACH (parameter, &order->options.parameters)
        add(&words, *parameter);
    if (order->options.read_only)
        add(&words, "read-only=true");
    if (exact)
        add(&words, "recover=exact");
    ARRAY_PUSH(&words, NULL);
    return words;
}

static int spawn(struct server *server, char **arguments)
{
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t blocked;

    sigemptyset(&blocked);
    sigaddset(&blocked, SIGTERM);
    sigaddset(&blocked, SIGINT);
    sigaddset(&blocked, SIGHUP);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &blocked);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, server->stderr_fd, STDERR_FILENO);
    int error = posix_spawnp(&server->pid, arguments[0], &actions, &attributes, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return -error;
}

int server_spawn(struct server *server, bool exact)
{
    struct words arguments = command_line(server, exact);

    unlink(server->socket.text);
    int error = spawn(server, arguments.items);
    words_free(&arguments);
    if (!error && (server->pid_fd = process_open(server->pid)) < 0) {
        error = -errno;
        kill(server->pid, SIGKILL);
        waitpid(server->pid, NULL, 0);
    }
    if (!error)
        return 0;
    server->pid = 0;
    return report_error(&server->report, error, "nbdkit: cannot be run: %s%s", strerror(-error),
                        error == -ENOENT ? "; install it" : "");
}

bool server_await_end(struct server *server, uint64_t deadline_ms)
{
    if (server->pid && await_readable(server->pid_fd, deadline_ms)) {
        waitpid(server->pid, &server->status, 0);
        close(server->pid_fd);
        server->pid = 0;
    }
    return !server->pid;
}

bool server_end(struct server *server, int signal_number, uint64_t deadline_ms)
{
    if (server->pid)
        kill(server->pid, signal_number);
    return server_await_end(server, deadline_ms);
}

struct path server_fate(const struct server *server)
{
    if (WIFSIGNALED(server->status))
        return path_of("was ended by SIG%s", sigabbrev_np(WTERMSIG(server->status)));
    return path_of("exited with status %d", WEXITSTATUS(server->status));
}

/* The server's end of each connection is listed under the socket's path, as is the listener. */
bool server_has_clients(const struct server *server)
{
    struct path ending = path_of(" %s\n", server->socket.text);
    FILE *sockets = fopen("/proc/net/unix", "re");
    char line[256];
    unsigned count = 0;

    if (!sockets)
        return true;
    while (fgets(line, sizeof line, sockets))
        count += strstr(line, ending.text) != NULL;
    fclose(sockets);
    return count > 1;
}
