#include "card/remote.h"

#include <errno.h>
#include <libnbd.h>
#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"

/* A usual erase unit stays one request, so that the server cannot reorder it. */
#define MAX_PIECE_BYTES (4 * MIB)
#define PIECES_IN_FLIGHT 16

struct remote {
    struct card card;
    char *uri;
    bool read_only;
    struct report report;
    int wake_fd; /* makes the poller look again at what the connection waits for */

    pthread_mutex_t lock; /* guards all below and every libnbd call; dropped to poll */
    pthread_cond_t progress;
    struct nbd_handle *nbd; /* null while there is no connection */
    size_t piece_bytes;
    unsigned requests; /* that use `nbd`, which is replaced only when there are none */
    bool polling;
    bool unflushed;
    bool writes_lost;
    /* The first sector, by which the card is recognised when its server comes back. */
    uint8_t signature[SECTOR_BYTES];
    bool signature_is_durable;
};

/* A read has `into`, a write has `from`, and a flush has neither. */
struct request {
    const char *action;
    uint8_t *into;
    const uint8_t *from;
    size_t length_bytes;
    uint64_t offset;
    int error; /* the first, a positive errno */
};

bool remote_is_uri(const char *name)
{
    size_t scheme = strspn(name, "abcdefghijklmnopqrstuvwxyz+");

    return strncmp(name, "nbd", 3) == 0 && strncmp(name + scheme, "://", 3) == 0;
}

static bool is_connected(const struct remote *remote)
{
    return remote->nbd && !nbd_aio_is_dead(remote->nbd) && !nbd_aio_is_closed(remote->nbd);
}

static const char *why_unsuitable(const struct remote *remote)
{
    if (!remote->read_only && nbd_is_read_only(remote->nbd))
        return "is read-only; export it writable";
    if (nbd_get_block_size(remote->nbd, LIBNBD_SIZE_MINIMUM) > SECTOR_BYTES)
        return "does not take 512-byte requests; serve it through nbdkit's blocksize filter";
    if (nbd_get_size(remote->nbd) < SECTOR_BYTES)
        return "is empty; export the card, or an image of the size it is to have";
    return NULL;
}

static const char *recognise(struct remote *remote)
{
    uint64_t size = (uint64_t)nbd_get_size(remote->nbd);
    uint8_t sector[SECTOR_BYTES];

    if (nbd_pread(remote->nbd, sector, sizeof sector, 0, 0) < 0)
        return "cannot be read; check the card behind its server";
    if ((remote->card.size_bytes && size != remote->card.size_bytes) ||
        (remote->signature_is_durable && memcmp(sector, remote->signature, sizeof sector) != 0))
        return "came back as a different card; export the same one again";
    if (!remote->card.size_bytes) {
        remote->card.size_bytes = size;
        memcpy(remote->signature, sector, sizeof sector);
        remote->signature_is_durable = true;
    }
    return NULL;
}

static int handshake(struct remote *remote)
{
    remote->nbd = nbd_create();
    /* The URI is the user's own, so it may name TLS key files. */
    if (!remote->nbd || nbd_set_uri_allow_local_file(remote->nbd, true) < 0 ||
        nbd_connect_uri(remote->nbd, remote->uri) < 0)
        return report_error(&remote->report, -EIO,
                            "%s: cannot connect (%s); check the URI and that its server is running",
                            remote->uri, nbd_get_error());
    const char *fault = why_unsuitable(remote);
    if (!fault)
        fault = recognise(remote);
    if (fault)
        return report_error(&remote->report, -EIO, "%s: %s", remote->uri, fault);

    int64_t most = nbd_get_block_size(remote->nbd, LIBNBD_SIZE_MAXIMUM);
    remote->piece_bytes = MAX_PIECE_BYTES;
    while (most >= SECTOR_BYTES && remote->piece_bytes > (uint64_t)most)
        remote->piece_bytes /= 2;
    /* A host that vanishes closes no connection. */
    (void)setsockopt(nbd_aio_get_fd(remote->nbd), SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    return 0;
}

static int ensure_connected(struct remote *remote)
{
    while (!is_connected(remote) && remote->requests)
        pthread_cond_wait(&remote->progress, &remote->lock);
    if (is_connected(remote))
        return 0;
    remote->writes_lost |= remote->unflushed;
    nbd_close(remote->nbd);
    int error = handshake(remote);
    if (error) {
        nbd_close(remote->nbd);
        remote->nbd = NULL;
    }
    return error;
}

static void poll_connection(struct remote *remote)
{
    unsigned direction = nbd_aio_get_direction(remote->nbd);
    struct pollfd fds[] = {
        {.fd = nbd_aio_get_fd(remote->nbd), .events = POLLIN},
        {.fd = remote->wake_fd, .events = POLLIN},
    };

    if (direction & LIBNBD_AIO_DIRECTION_WRITE)
        fds[0].events |= POLLOUT;
    remote->polling = true;
    pthread_mutex_unlock(&remote->lock);
    (void)poll(fds, 2, -1);
    pthread_mutex_lock(&remote->lock);
    remote->polling = false;

    if (fds[1].revents)
        (void)eventfd_read(remote->wake_fd, &(eventfd_t){0});
    /* A failure here kills the connection, which completes every command with an error. */
    direction = nbd_aio_get_direction(remote->nbd);
    if ((fds[0].revents & ~POLLOUT) && (direction & LIBNBD_AIO_DIRECTION_READ))
        (void)nbd_aio_notify_read(remote->nbd);
    else if (fds[0].revents && (direction & LIBNBD_AIO_DIRECTION_WRITE))
        (void)nbd_aio_notify_write(remote->nbd);
    pthread_cond_broadcast(&remote->progress);
}

static void note_failure(struct request *request)
{
    if (!request->error)
        request->error = nbd_get_errno() ? nbd_get_errno() : EIO;
}

static void await(struct remote *remote, struct request *request, int64_t cookie)
{
    int done;

    while ((done = nbd_aio_command_completed(remote->nbd, (uint64_t)cookie)) == 0) {
        if (remote->polling)
            pthread_cond_wait(&remote->progress, &remote->lock);
        else
            poll_connection(remote);
    }
    if (done < 0)
        note_failure(request);
}

static int64_t submit(struct remote *remote, const struct request *request, size_t at)
{
    size_t length = (size_t)min64(remote->piece_bytes, request->length_bytes - at);
    uint64_t offset = request->offset + at;

    if (request->into)
        return nbd_aio_pread(remote->nbd, request->into + at, length, offset, NBD_NULL_COMPLETION,
                             0);
    if (request->from)
        return nbd_aio_pwrite(remote->nbd, request->from + at, length, offset, NBD_NULL_COMPLETION,
                              0);
    return nbd_aio_flush(remote->nbd, NBD_NULL_COMPLETION, 0);
}

/* Sends the request in pieces, and waits for every piece that was sent, whatever fails. */
static void exchange(struct remote *remote, struct request *request)
{
    int64_t cookies[PIECES_IN_FLIGHT];
    size_t pieces = (size_t)max64(1, divide_up(request->length_bytes, remote->piece_bytes));
    size_t sent = 0;
    size_t ended = 0;

    request->error = 0;
    remote->requests++;
    while (ended < sent || (sent < pieces && !request->error)) {
        if (sent == pieces || request->error || sent - ended == PIECES_IN_FLIGHT) {
            await(remote, request, cookies[ended++ % PIECES_IN_FLIGHT]);
            continue;
        }
        int64_t cookie = submit(remote, request, sent * remote->piece_bytes);
        if (cookie < 0)
            note_failure(request);
        else
            cookies[sent++ % PIECES_IN_FLIGHT] = cookie;
        if (remote->polling)
            (void)eventfd_write(remote->wake_fd, 1);
    }
    if (--remote->requests == 0)
        pthread_cond_broadcast(&remote->progress);
}

/* Called with the lock. Only a request notices that the server restarted, so it gets two tries. */
static int perform(struct remote *remote, struct request *request)
{
    for (int tries = 0; tries < 2; tries++) {
        int error = ensure_connected(remote);
        if (error)
            return error;
        /* A server that offers no flush has no cache. */
        if (!request->into && !request->from && !nbd_can_flush(remote->nbd))
            return 0;
        exchange(remote, request);
        if (!request->error)
            return 0;
        if (is_connected(remote))
            break;
    }
    return report_error(&remote->report, request->error == ENOSPC ? -ENOSPC : -EIO,
                        "%s: cannot be %s: %s; check the card behind its server", remote->uri,
                        request->action, strerror(request->error));
}

static int remote_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct remote *remote = (struct remote *)card;
    struct request request = {"read", buffer, NULL, length_bytes, offset, 0};

    pthread_mutex_lock(&remote->lock);
    int error = perform(remote, &request);
    pthread_mutex_unlock(&remote->lock);
    return error;
}

static int remote_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct remote *remote = (struct remote *)card;
    struct request request = {"written", NULL, buffer, length_bytes, offset, 0};

    pthread_mutex_lock(&remote->lock);
    if (offset == 0)
        remote->signature_is_durable = false;
    int error = perform(remote, &request);
    remote->unflushed |= !error;
    pthread_mutex_unlock(&remote->lock);
    return error;
}

static int remote_flush(struct card *card, const char *barrier)
{
    struct remote *remote = (struct remote *)card;

    (void)barrier;
    pthread_mutex_lock(&remote->lock);
    int error = perform(remote, &(struct request){.action = "flushed"});
    if (!error && remote->writes_lost)
        error =
            report_error(&remote->report, -EIO,
                         "%s: its server went away with writes that were not flushed", remote->uri);
    if (!error && !remote->signature_is_durable) {
        struct request request = {"read", remote->signature, NULL, SECTOR_BYTES, 0, 0};
        remote->signature_is_durable = perform(remote, &request) == 0;
    }
    /* Either way the caller now knows the fate of every write so far. */
    remote->unflushed = remote->writes_lost = false;
    pthread_mutex_unlock(&remote->lock);
    return error;
}

static void remote_close(struct card *card, bool undo)
{
    struct remote *remote = (struct remote *)card;

    (void)undo;
    if (is_connected(remote))
        (void)nbd_shutdown(remote->nbd, 0);
    nbd_close(remote->nbd);
    close(remote->wake_fd);
    pthread_cond_destroy(&remote->progress);
    pthread_mutex_destroy(&remote->lock);
    free(remote->uri);
    free(remote);
}

static const struct card_ops remote_ops = {
    .read = remote_read,
    .write = remote_write,
    .flush = remote_flush,
    .close = remote_close,
};

int remote_open(struct card **card, const char *uri, const struct card_options *options)
{
    int wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake_fd < 0)
        return report_error(&options->report, -EIO, "%s: cannot create an eventfd: %s", uri,
                            strerror(errno));

    struct remote *remote = memory_zeroed(1, sizeof *remote);
    remote->uri = memory_string(uri);
    remote->card = (struct card){.ops = &remote_ops, .name = remote->uri, .members = 1};
    remote->read_only = options->read_only;
    remote->report = options->report;
    remote->wake_fd = wake_fd;
    pthread_mutex_init(&remote->lock, NULL);
    pthread_cond_init(&remote->progress, NULL);
    int error = ensure_connected(remote);
    if (error) {
        remote_close(&remote->card, true);
        return error;
    }
    *card = &remote->card;
    return 0;
}
