#include "host/supervisor.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "ftl/exports.h"

/* The pause after a kill. Much less, and a card's ordinary stalls would drop the link. */
#define REQUEST_SECONDS 5
#define RESTART_MS 120000
#define HOLD_SECONDS (RESTART_MS / 1000 + 30)
/* Adopting or stopping may have minutes of work on a large, slow card. */
#define START_MS 900000
#define STOP_MS 300000
#define KILL_MS 30000

#define MOST_FAILURES 5
#define LASTING_MS 60000 /* a server that runs this long was no failure */
#define RETRY_MS 1000
#define POLL_MS 20

static const char *card_of(const struct supervisor *supervisor)
{
    return supervisor->server.order->cards[0];
}

static bool was_killed(const struct server *server)
{
    return WIFSIGNALED(server->status) && WTERMSIG(server->status) == SIGKILL;
}

/* Returns -ECHILD if the server ends first, and -ETIMEDOUT at the deadline. */
static int await_link(struct supervisor *supervisor, uint64_t deadline_ms)
{
    struct server *server = &supervisor->server;
    unsigned refusals = 0;

    link_close(&supervisor->link);
    while (server->pid) {
        int error = link_open(&supervisor->link, server->socket.text, EXPORT_DEVICE, deadline_ms);
        if (!error)
            return 0;
        if (now_ms() >= deadline_ms)
            return -ETIMEDOUT;
        /* A server that is dying hangs up too, so one refusal says little. */
        if (error == -EPROTO && ++refusals == 3)
            (void)server_end(server, SERVER_STOP_SIGNAL, deadline_ms);
        else
            (void)server_await_end(server, now_ms() + POLL_MS);
    }
    return -ECHILD;
}

/* After a start that adopted or salvaged the card, the client's cache would not fit the volume. */
static bool is_same_volume(const struct supervisor *supervisor)
{
    const struct link *link = &supervisor->link;

    return link->size_bytes == supervisor->size_bytes &&
           (link->read_only || strcmp(link->description, EXPORT_DEVICE_CONTINUES) == 0);
}

/* A kill is someone's doing, and says nothing about the next start. */
static void note_end(struct supervisor *supervisor)
{
    struct server *server = &supervisor->server;

    if (now_ms() - supervisor->started_ms >= LASTING_MS)
        supervisor->failures = 0;
    if (was_killed(server)) {
        report_notice(&server->report, "%s: the server was killed", card_of(supervisor));
        return;
    }
    report_error(&server->report, -EIO, "%s: the server %s", card_of(supervisor),
                 server_fate(server).text);
    if (supervisor->failures++)
        usleep(RETRY_MS * 1000);
}

/* Returns null, or why it cannot be done. */
static const char *reconnect(struct supervisor *supervisor)
{
    struct server *server = &supervisor->server;
    uint64_t deadline_ms = now_ms() + RESTART_MS;
    /* A read-only start mends only in memory, so the next must do so again. */
    bool is_exact = !server->order->options.read_only || server->order->options.recover_exact;
    bool is_new = false;
    int error;

    while ((error = await_link(supervisor, deadline_ms)) == -ECHILD && now_ms() < deadline_ms) {
        note_end(supervisor);
        if (supervisor->failures >= MOST_FAILURES)
            return "the server fails again and again";
        supervisor->started_ms = now_ms();
        is_new = true;
        if (server_spawn(server, is_exact))
            return "the server cannot be started again";
    }
    if (error)
        return "the server has not answered for two minutes";
    if (is_new && !is_same_volume(supervisor))
        return "the volume did not come back as it was";
    if (blockdev_offer(&supervisor->device, &supervisor->link))
        return "the kernel does not take the new connection";
    if (is_new)
        report_notice(&server->report, "%s: is served again", card_of(supervisor));
    return NULL;
}

/*
 * Returns false when it is time to quit. The kernel ignores an offer that comes before it has seen
 * the old link die, and does not say so; so a new link is offered again for a while.
 */
static bool await_dead_link(struct supervisor *supervisor, unsigned offers)
{
    struct pollfd watched[] = {{.fd = supervisor->quit_fd, .events = POLLIN},
                               {.fd = supervisor->link.fd, .events = POLLRDHUP}};

    while (poll(watched, 2, offers ? RETRY_MS : -1) <= 0) {
        (void)blockdev_offer(&supervisor->device, &supervisor->link);
        offers -= offers > 0;
    }
    return !watched[0].revents;
}

static void *watch(void *context)
{
    struct supervisor *supervisor = context;

    for (unsigned offers = 0; await_dead_link(supervisor, offers); offers = HOLD_SECONDS) {
        const char *obstacle = reconnect(supervisor);
        if (!obstacle)
            continue;
        report_error(&supervisor->server.report, -EIO,
                     "%s: giving up, because %s; reads and writes on %s fail from now on",
                     card_of(supervisor), obstacle, supervisor->device.path);
        supervisor->has_given_up = true;
        blockdev_detach(&supervisor->device);
        break;
    }
    return NULL;
}

static int start_server(struct supervisor *supervisor, bool exact)
{
    struct server *server = &supervisor->server;

    supervisor->started_ms = now_ms();
    int error = server_spawn(server, exact);
    if (!error)
        error = await_link(supervisor, now_ms() + START_MS);
    if (error == -ETIMEDOUT)
        return report_error(&server->report, error, "%s: the server does not answer",
                            card_of(supervisor));
    /* One that exits with status 1 has said why. */
    if (error == -ECHILD && !(WIFEXITED(server->status) && WEXITSTATUS(server->status) == 1))
        return report_error(&server->report, error, "%s: the server %s as it started",
                            card_of(supervisor), server_fate(server).text);
    return error;
}

static int start_thread(struct supervisor *supervisor)
{
    supervisor->quit_fd = eventfd(0, EFD_CLOEXEC);
    int error = supervisor->quit_fd < 0
                    ? errno
                    : pthread_create(&supervisor->thread, NULL, watch, supervisor);
    if (!error)
        return 0;
    close(supervisor->quit_fd);
    supervisor->quit_fd = -1;
    return report_error(&supervisor->server.report, -error, "a thread cannot be started: %s",
                        strerror(error));
}

static void detach(struct supervisor *supervisor)
{
    if (supervisor->quit_fd >= 0) {
        eventfd_write(supervisor->quit_fd, 1);
        pthread_join(supervisor->thread, NULL);
        close(supervisor->quit_fd);
    }
    blockdev_detach(&supervisor->device);
    blockdev_free(&supervisor->device);
}

int supervisor_start(struct supervisor *supervisor, const char *label)
{
    struct blockdev_terms terms = {label, REQUEST_SECONDS, HOLD_SECONDS};
    struct server *server = &supervisor->server;

    supervisor->link.fd = supervisor->quit_fd = -1;
    int error = blockdev_init(&supervisor->device, &server->report);
    if (!error)
        error = start_server(supervisor, server->order->options.recover_exact);
    supervisor->size_bytes = supervisor->link.size_bytes;
    if (!error)
        error = blockdev_attach(&supervisor->device, &supervisor->link, &terms);
    if (!error)
        error = start_thread(supervisor);
    if (!error)
        error = blockdev_open(&supervisor->device);
    if (error) {
        detach(supervisor);
        link_close(&supervisor->link);
        if (error == -ETIMEDOUT || !server_end(server, SERVER_STOP_SIGNAL, now_ms() + STOP_MS))
            (void)server_end(server, SIGKILL, now_ms() + KILL_MS);
    }
    return error;
}

static bool clients_leave(struct server *server)
{
    uint64_t deadline_ms = now_ms() + RETRY_MS;

    while (server_has_clients(server))
        if (server_await_end(server, now_ms() + POLL_MS) || now_ms() >= deadline_ms)
            return false;
    return true;
}

/*
 * A kill loses nothing. It drops the clients that would hold up the stop, and leaves the card
 * marked unclean until a start has mended it, so a cut in between cannot cancel the repair.
 */
static int stop_server(struct supervisor *supervisor, bool needs_repair)
{
    struct server *server = &supervisor->server;

    link_close(&supervisor->link);
    if (needs_repair || !clients_leave(server) || server_await_end(server, 0)) {
        int error = server_end(server, SIGKILL, now_ms() + KILL_MS)
                        ? start_server(supervisor, !needs_repair)
                        : -ETIMEDOUT;
        link_close(&supervisor->link);
        if (error)
            return error;
    }
    if (!server_end(server, SERVER_STOP_SIGNAL, now_ms() + STOP_MS))
        return -ETIMEDOUT;
    return server->status == 0 ? 0 : -ECHILD;
}

int supervisor_stop(struct supervisor *supervisor, bool is_unmounted)
{
    struct server *server = &supervisor->server;
    const struct options *options = &server->order->options;
    int lost = fsync(supervisor->device.fd) < 0 && !options->read_only ? errno : 0;
    int error;

    detach(supervisor);
    if (supervisor->has_given_up)
        lost = EIO;
    bool needs_repair = (!is_unmounted || lost) && !options->recover_exact && !options->read_only;
    unsigned tries = 0;
    do
        error = stop_server(supervisor, needs_repair);
    while (error == -ECHILD && was_killed(server) && ++tries < MOST_FAILURES);
    if (error) {
        struct path fate = server->pid ? path_of("does not end") : server_fate(server);
        (void)server_end(server, SIGKILL, now_ms() + KILL_MS);
        return report_error(&server->report, error,
                            "%s: was NOT stopped cleanly: the server %s; keep the card and its "
                            "NVRAM together, and start it again once the fault is mended",
                            card_of(supervisor), fate.text);
    }
    if (lost)
        return report_error(&server->report, -EIO,
                            "%s: is stopped and safe to pull, but some writes to it failed",
                            card_of(supervisor));
    return 0;
}
