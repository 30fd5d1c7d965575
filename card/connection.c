#include "card/connection.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/bytes.h"

/* A usual erase unit stays one request, so that the server cannot reorder it. */
#define MAX_PIECE_BYTES (4 * MIB)
#define PIECES_IN_FLIGHT 16

#define KEEPALIVE_SECONDS 60

int connection_init(struct connection *connection, int timeout_ms)
{
    *connection = (struct connection){.timeout_ms = timeout_ms,
                                      .wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
    if (connection->wake_fd < 0)
        return -errno;
    pthread_mutex_init(&connection->lock, NULL);
    pthread_cond_init(&connection->progress, NULL);
    return 0;
}

void connection_free(struct connection *connection)
{
    connection_close(connection);
    close(connection->wake_fd);
    pthread_cond_destroy(&connection->progress);
    pthread_mutex_destroy(&connection->lock);
}

int connection_greeting_ms(const struct connection *connection)
{
    return connection->timeout_ms / 6;
}

static bool is_alive(const struct connection *connection)
{
    return connection->nbd && !nbd_aio_is_dead(connection->nbd) &&
           !nbd_aio_is_closed(connection->nbd);
}

bool connection_is_up(const struct connection *connection)
{
    return is_alive(connection) && !connection->is_ending && !connection->is_stalled;
}

static void learn_limits(struct connection *connection)
{
    struct nbd_handle *nbd = connection->nbd;
    int64_t most = nbd_get_block_size(nbd, LIBNBD_SIZE_MAXIMUM);

    connection->piece_bytes = MAX_PIECE_BYTES;
    while (most >= SECTOR_BYTES && connection->piece_bytes > (uint64_t)most)
        connection->piece_bytes /= 2;
    connection->write_flags = !nbd_can_flush(nbd) && nbd_can_fua(nbd) ? LIBNBD_CMD_FLAG_FUA : 0;
}

/* A host that vanishes closes no connection. */
static void keep_alive(int fd)
{
    (void)setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    (void)setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){KEEPALIVE_SECONDS}, sizeof(int));
}

int connection_open(struct connection *connection, const char *uri)
{
    struct nbd_handle *nbd = nbd_create();

    connection->nbd = nbd;
    /* The URI is the user's own, so it may name TLS key files. */
    if (!nbd || nbd_set_uri_allow_local_file(nbd, true) < 0 || nbd_aio_connect_uri(nbd, uri) < 0)
        return -EIO;
    while (nbd_aio_is_connecting(nbd)) {
        int events = nbd_poll(nbd, connection_greeting_ms(connection));
        if (events <= 0)
            return events ? -EIO : -ETIMEDOUT;
    }
    if (!nbd_aio_is_ready(nbd))
        return -EIO;
    learn_limits(connection);
    keep_alive(nbd_aio_get_fd(nbd));
    return 0;
}

void connection_close(struct connection *connection)
{
    struct nbd_handle *nbd = connection->nbd;

    /* A server that takes one client at a time is free once it has hung up too. */
    if (nbd && !connection->is_stalled && nbd_aio_is_ready(nbd) && nbd_aio_disconnect(nbd, 0) == 0)
        while (is_alive(connection) && nbd_poll(nbd, connection_greeting_ms(connection)) > 0)
            continue;
    nbd_close(nbd);
    connection->nbd = NULL;
    connection->is_ending = connection->is_stalled = false;
    ARRAY_EACH (bytes, &connection->abandoned)
        free(*bytes);
    ARRAY_FREE(&connection->abandoned);
}

bool connection_is_owed(struct connection *connection)
{
    while (connection->is_stalled && is_alive(connection) && nbd_aio_in_flight(connection->nbd) > 0)
        if (nbd_poll(connection->nbd, 0) <= 0)
            return is_alive(connection);
    return false;
}

static void poll_for_all(struct connection *connection)
{
    struct nbd_handle *nbd = connection->nbd;
    struct pollfd fds[] = {
        {.fd = nbd_aio_get_fd(nbd), .events = POLLIN},
        {.fd = connection->wake_fd, .events = POLLIN},
    };

    if (nbd_aio_get_direction(nbd) & LIBNBD_AIO_DIRECTION_WRITE)
        fds[0].events |= POLLOUT;
    connection->polling = true;
    pthread_mutex_unlock(&connection->lock);
    bool is_silent = poll(fds, 2, connection->timeout_ms) == 0;
    pthread_mutex_lock(&connection->lock);
    connection->polling = false;
    connection->is_stalled = is_silent;

    if (fds[1].revents)
        (void)eventfd_read(connection->wake_fd, &(eventfd_t){0});
    /* A failure here kills the connection, which completes every command with an error. */
    unsigned direction = nbd_aio_get_direction(nbd);
    if ((fds[0].revents & ~POLLOUT) && (direction & LIBNBD_AIO_DIRECTION_READ))
        (void)nbd_aio_notify_read(nbd);
    else if (fds[0].revents && (direction & LIBNBD_AIO_DIRECTION_WRITE))
        (void)nbd_aio_notify_write(nbd);
    pthread_cond_broadcast(&connection->progress);
}

static int last_error(void)
{
    return nbd_get_errno() ? -nbd_get_errno() : -EIO;
}

static int await(struct connection *connection, int64_t cookie)
{
    int done;

    while ((done = nbd_aio_command_completed(connection->nbd, (uint64_t)cookie)) == 0) {
        if (connection->is_stalled)
            return -ETIMEDOUT;
        if (connection->polling)
            pthread_cond_wait(&connection->progress, &connection->lock);
        else
            poll_for_all(connection);
    }
    int error = done < 0 ? last_error() : 0;
    connection->is_ending |= error == -ESHUTDOWN;
    return error;
}

/* Returns the cookie of the piece at `at` within the request, or a negative errno. */
static int64_t submit(struct connection *connection, const struct request *request, uint64_t at)
{
    struct nbd_handle *nbd = connection->nbd;
    size_t length = (size_t)min64(connection->piece_bytes, request->length_bytes - at);
    uint64_t offset = request->offset + at;
    int64_t cookie;

    if (connection->is_stalled || connection->is_ending)
        return connection->is_stalled ? -ETIMEDOUT : -ESHUTDOWN;
    if (request->command == COMMAND_READ)
        cookie = nbd_aio_pread(nbd, request->bytes + at, length, offset, NBD_NULL_COMPLETION, 0);
    else if (request->command == COMMAND_WRITE)
        cookie = nbd_aio_pwrite(nbd, request->bytes + at, length, offset, NBD_NULL_COMPLETION,
                                connection->write_flags);
    else if (request->command == COMMAND_TRIM)
        cookie = nbd_aio_trim(nbd, length, offset, NBD_NULL_COMPLETION, 0);
    else
        cookie = nbd_aio_flush(nbd, NBD_NULL_COMPLETION, 0);
    if (cookie < 0)
        cookie = last_error();
    if (connection->polling)
        (void)eventfd_write(connection->wake_fd, 1);
    return cookie;
}

/* Waits for every piece that was sent, whatever fails. */
static int exchange_pieces(struct connection *connection, const struct request *request)
{
    int64_t cookies[PIECES_IN_FLIGHT];
    uint64_t pieces = max64(1, divide_up(request->length_bytes, connection->piece_bytes));
    uint64_t sent = 0;
    uint64_t ended = 0;
    int error = 0;

    while (ended < sent || (sent < pieces && !error)) {
        if (sent == pieces || error || sent - ended == PIECES_IN_FLIGHT) {
            int result = await(connection, cookies[ended++ % PIECES_IN_FLIGHT]);
            error = error ? error : result;
            continue;
        }
        int64_t cookie = submit(connection, request, sent * connection->piece_bytes);
        if (cookie < 0)
            error = (int)cookie;
        else
            cookies[sent++ % PIECES_IN_FLIGHT] = cookie;
    }
    return error;
}

int connection_exchange(struct connection *connection, struct request *request)
{
    connection->requests++;
    int error = exchange_pieces(connection, request);
    if (error && connection->is_stalled) {
        ARRAY_PUSH(&connection->abandoned, request->bytes);
        request->bytes = NULL;
    }
    if (--connection->requests > 0)
        return error;
    if (connection->is_ending && !connection->is_stalled)
        connection_close(connection);
    pthread_cond_broadcast(&connection->progress);
    return error;
}
