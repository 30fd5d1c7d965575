#include "tests/nbd/server.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static char wrapper[PATH_MAX];

/* Tests start at the top of the build tree, and then leave it for their scratch directory. */
__attribute__((constructor)) static void find_programs(void)
{
    char source[] = __FILE__;
    char path[PATH_MAX];

    (void)snprintf(path, sizeof path, "%s/nbdkit.sh", dirname(source));
    if (realpath(path, wrapper) && realpath(".libs/nbdkit-fatftl-plugin.so", path))
        setenv("FATFTL_PLUGIN", path, 0);
}

struct file_name {
    char text[64];
};

static struct file_name name_file(const struct server *server, const char *suffix)
{
    struct file_name name;

    (void)snprintf(name.text, sizeof name.text, "%s.%s", server->name, suffix);
    return name;
}

char *server_log(const struct server *server)
{
    return scratch_load(name_file(server, "log").text, NULL);
}

static void spawn(struct server *server, const char *socket, const char *pid_file)
{
    const char *argv[32] = {wrapper, "--exit-with-parent", "-U", socket, "-P", pid_file};
    struct file_name log = name_file(server, "log");
    posix_spawn_file_actions_t actions;

    memcpy(argv + 6, server->arguments, sizeof server->arguments);
    cr_assert(getenv("FATFTL_PLUGIN"), "run this from the top of the build tree, after make");
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, log.text,
                                     O_WRONLY | O_CREAT | O_APPEND, 0600);
    cr_assert_eq(posix_spawn(&server->pid, argv[0], &actions, NULL, (char **)argv, environ), 0);
    posix_spawn_file_actions_destroy(&actions);
}

bool server_try_start(struct server *server)
{
    struct file_name socket = name_file(server, "sock");
    struct file_name pid_file = name_file(server, "pid");
    int status;

    (void)unlink(socket.text);
    (void)unlink(pid_file.text);
    spawn(server, socket.text, pid_file.text);
    while (waitpid(server->pid, &status, WNOHANG) == 0) {
        if (scratch_exists(pid_file.text))
            return true;
        usleep(2000);
    }
    cr_assert(WIFEXITED(status) && WEXITSTATUS(status) == 1, "%s crashed:\n%s", server->name,
              server_log(server));
    return false;
}

void server_start(struct server *server)
{
    cr_assert(server_try_start(server), "%s did not start:\n%s", server->name, server_log(server));
}

/* The status as a shell gives it. */
static int end(struct server *server, int signal)
{
    int status;

    cr_assert_eq(kill(server->pid, signal), 0);
    cr_assert_eq(waitpid(server->pid, &status, 0), server->pid);
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int server_terminate(struct server *server)
{
    return end(server, SIGTERM);
}

void server_stop(struct server *server)
{
    int status = server_terminate(server);

    cr_assert_eq(status, 0, "%s stopped with %d:\n%s", server->name, status, server_log(server));
}

void server_kill(struct server *server)
{
    int status = end(server, SIGKILL);

    cr_assert_eq(status, 128 + SIGKILL, "%s had died with %d:\n%s", server->name, status,
                 server_log(server));
}
