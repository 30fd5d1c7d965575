#include "host/service.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "host/blank.h"
#include "host/messages.h"
#include "host/runtime.h"
#include "host/supervisor.h"

/* Another mount namespace, or udev, may take a moment to let go of the device. */
#define RELEASE_MS 3000

struct service {
    const struct order *order;
    const struct role *role;
    struct messages messages;
    struct runtime runtime;
    struct supervisor supervisor;
    int signal_fd;
    int caller_fd; /* who waits for the stop, or -1 */
    uint64_t called_ms;
    bool must_stop;
};

int service_check_user(const char *command, const struct report *report)
{
    if (geteuid() == 0)
        return 0;
    return report_error(report, -EPERM, "%s: needs root; run it with sudo", command);
}

static bool has_relative_names(const struct order *order)
{
    const char *nvram = words_find(&order->options.parameters, "nvram");
    const char *stats = words_find(&order->options.parameters, "stats");

    for (size_t i = 0; i < order->card_count; i++)
        if (order->cards[i][0] != '/')
            return true;
    return (nvram && *nvram != '/') || (stats && *stats != '/');
}

static void silence(int fd)
{
    int null = open("/dev/null", O_RDWR);

    if (null >= 0 && null != fd) {
        dup2(null, fd);
        close(null);
    }
}

/*
 * The kernel frees memory by writing to our device, so neither we nor the server, which inherits
 * the first two of these, may wait for that or be chosen to die. Each is only a precaution.
 */
static void stay_out_of_reclaim(void)
{
    (void)prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
    (void)attribute_write("/proc/self", "oom_score_adj", "-1000");
    (void)mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
}

static int become_daemon(struct service *service, int ready_fd, const struct report *report)
{
    sigset_t signals;

    setsid();
    close_range(STDERR_FILENO + 1, (unsigned)ready_fd - 1, 0);
    close_range((unsigned)ready_fd + 1, ~0U, 0);
    silence(STDIN_FILENO);
    silence(STDOUT_FILENO);
    signal(SIGPIPE, SIG_IGN);
    signal(SIGCHLD, SIG_DFL);
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigprocmask(SIG_BLOCK, &signals, NULL);
    service->signal_fd = signalfd(-1, &signals, SFD_CLOEXEC);
    if (service->signal_fd < 0 || (!has_relative_names(service->order) && chdir("/") < 0))
        return report_error(report, -EIO, "cannot go into the background: %s", strerror(errno));
    stay_out_of_reclaim();
    return messages_start(&service->messages, report);
}

static int begin(struct service *service)
{
    const struct report *report = &service->messages.report;
    struct supervisor *supervisor = &service->supervisor;
    const char *folder = service->runtime.folder.text;

    supervisor->server = (struct server){.order = service->order,
                                         .socket = runtime_socket(folder),
                                         .stderr_fd = service->messages.server_fd,
                                         .report = *report};
    int error = blank_refuse(service->order, report);
    if (!error)
        error = supervisor_start(supervisor, folder);
    if (error)
        return error;
    error = service->role->begin(service->role->context, &supervisor->device, report);
    if (error)
        (void)supervisor_stop(supervisor, true);
    return error;
}

static void answer(struct service *service, int fd, int error)
{
    dprintf(fd, "%c", error ? RUNTIME_FAILED : RUNTIME_STOPPED);
    if (error)
        messages_send_kept(&service->messages, fd);
    close(fd);
}

/* A caller connects before it unmounts, and hangs up without a word if that fails. */
static void hear_caller(struct service *service)
{
    char word;

    if (service->caller_fd < 0) {
        service->caller_fd = accept4(service->runtime.control_fd, NULL, NULL, SOCK_CLOEXEC);
    } else if (read(service->caller_fd, &word, 1) == 1) {
        service->called_ms = now_ms();
        service->must_stop |= !service->role->unmounts;
    } else {
        close(service->caller_fd);
        service->caller_fd = -1;
        service->called_ms = 0;
    }
}

static void turn_caller_away(struct service *service)
{
    dprintf(service->caller_fd,
            "%c%s: is still in use, through another mount or a file that is open, so it is NOT "
            "safe to pull; it stops when that use ends\n",
            RUNTIME_FAILED, service->order->cards[0]);
    close(service->caller_fd);
    service->caller_fd = -1;
    service->called_ms = 0;
}

static void await_news(struct service *service)
{
    struct signalfd_siginfo signal;
    struct pollfd watched[] = {
        {.fd = service->signal_fd, .events = POLLIN},
        {.fd = service->caller_fd < 0 ? service->runtime.control_fd : service->caller_fd,
         .events = POLLIN},
    };

    poll(watched, 2, service->role->tend_ms);
    if (watched[0].revents && read(service->signal_fd, &signal, sizeof signal) > 0)
        service->must_stop = true;
    if (watched[1].revents)
        hear_caller(service);
}

/* However it is asked to stop, it never takes the device from under a filesystem. */
static void serve(struct service *service)
{
    const struct role *role = service->role;

    while (role->tend(role->context, &service->supervisor.device)) {
        if (service->called_ms && now_ms() - service->called_ms > RELEASE_MS && role->unmounts)
            turn_caller_away(service);
        await_news(service);
        if (service->must_stop || (service->supervisor.has_given_up && !role->unmounts))
            role->end(role->context);
    }
}

static int finish(struct service *service)
{
    int error = supervisor_stop(&service->supervisor, service->role->unmounts);

    messages_catch_up(&service->messages);
    runtime_release(&service->runtime);
    if (service->caller_fd >= 0)
        answer(service, service->caller_fd, error);
    for (int fd; (fd = accept4(service->runtime.control_fd, NULL, NULL, SOCK_CLOEXEC)) >= 0;)
        answer(service, fd, error);
    return error;
}

static int run(struct service *service, int ready_fd, const struct report *report)
{
    int error = become_daemon(service, ready_fd, report);

    if (!error)
        error = runtime_claim(&service->runtime, service->order, report);
    if (error)
        return error;
    error = begin(service);
    messages_leave_command(&service->messages);
    if (error) {
        runtime_release(&service->runtime);
        return error;
    }
    silence(STDERR_FILENO);
    /* If the command was interrupted, its user takes it that nothing was started. */
    service->must_stop = write(ready_fd, "", 1) != 1;
    close(ready_fd);
    serve(service);
    return finish(service);
}

int service_start(const struct order *order, const struct role *role, const struct report *report)
{
    int ready[2];
    int status = 0;
    char word;

    fflush(NULL);
    pid_t pid = pipe2(ready, O_CLOEXEC) < 0 ? -1 : fork();
    if (pid < 0)
        return report_error(report, -EIO, "cannot go into the background: %s", strerror(errno));
    if (pid == 0) {
        struct service service = {.order = order, .role = role, .caller_fd = -1};
        _exit(run(&service, ready[1], report) ? EXIT_FAILURE : EXIT_SUCCESS);
    }
    close(ready[1]);
    bool has_begun = read(ready[0], &word, 1) == 1;
    close(ready[0]);
    if (has_begun)
        return 0;
    waitpid(pid, &status, 0);
    if (WIFSIGNALED(status))
        return report_error(report, -EIO, "%s: its supervisor was ended by SIG%s", order->cards[0],
                            sigabbrev_np(WTERMSIG(status)));
    return -EIO;
}
