#include "card/remote.h"

#include <errno.h>
#include <stdio.h>
#include <time.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "card/connection.h"
#include "card/fault_log.h"
#include "card/room.h"

#define REFUSAL_BYTES 512

/* The card's first sector, by which it is recognised when its server comes back. */
struct signature {
    uint8_t bytes[SECTOR_BYTES];
    bool is_known;
    bool is_due; /* to be read, once nothing written to it can still be lost */
};

struct remote {
    struct card card;
    char *uri;
    bool read_only;
    struct report report;
    struct fault_log faults;

    struct connection connection; /* its lock guards all below */
    bool is_connecting;           /* so no other request may use the connection yet */
    uint64_t next_try_ms;         /* after a server that did not greet us */
    char refusal[REFUSAL_BYTES];  /* why it is out of use, so that this is said once */
    const char *warning;
    bool unflushed;
    bool writes_lost;
    struct signature signature;
};

bool remote_is_uri(const char *name)
{
    size_t scheme = strspn(name, "abcdefghijklmnopqrstuvwxyz+");

    return strncmp(name, "nbd", 3) == 0 && strncmp(name + scheme, "://", 3) == 0;
}

static uint64_t now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static uint32_t least_request_bytes(const struct remote *remote)
{
    int64_t least = nbd_get_block_size(remote->connection.nbd, LIBNBD_SIZE_MINIMUM);

    return least > SECTOR_BYTES ? (uint32_t)least : SECTOR_BYTES;
}

static void refuse_once(struct remote *remote, const char *refusal)
{
    if (strcmp(refusal, remote->refusal) != 0)
        (void)report_error(&remote->report, -EIO, "%s: %s", remote->uri, refusal);
    (void)snprintf(remote->refusal, sizeof remote->refusal, "%s", refusal);
}

/* A stall is reported here, as the cause of every failure until it ends. */
static int exchange(struct remote *remote, struct request *request)
{
    char refusal[REFUSAL_BYTES];

    int error = connection_exchange(&remote->connection, request);
    if (error && remote->connection.is_stalled && !remote->is_connecting) {
        (void)snprintf(refusal, sizeof refusal,
                       "its server has been silent for %g s, and every request fails until it "
                       "answers or is restarted",
                       remote->connection.timeout_ms / 1000.0);
        refuse_once(remote, refusal);
    }
    return error;
}

static struct signature read_signature(struct remote *remote)
{
    uint32_t length = least_request_bytes(remote);
    struct request request = {COMMAND_READ, memory_resize(NULL, length, 1), length, 0};
    struct signature found = {.is_known = exchange(remote, &request) == 0};

    if (found.is_known)
        memcpy(found.bytes, request.bytes, sizeof found.bytes);
    free(request.bytes);
    return found;
}

static const char *why_unsuitable(const struct remote *remote)
{
    struct nbd_handle *nbd = remote->connection.nbd;

    if (!remote->read_only && nbd_is_read_only(nbd))
        return "is read-only; export it writable";
    if (least_request_bytes(remote) > CARD_MAX_PAGE_BYTES)
        return "has blocks of over 64 KiB; serve it through nbdkit's blocksize filter";
    if (nbd_get_size(nbd) < least_request_bytes(remote))
        return "is empty; export the card, or an image of the size it is to have";
    return NULL;
}

/* A first sector that is bad from the start is for the engine to get round. */
static const char *meet(struct remote *remote)
{
    uint32_t least = least_request_bytes(remote);

    remote->card.size_bytes = (uint64_t)nbd_get_size(remote->connection.nbd);
    remote->card.sector_bytes = least > SECTOR_BYTES ? least : 0;
    remote->signature = read_signature(remote);
    return connection_is_up(&remote->connection)
               ? NULL
               : "cannot be read; check the card behind its server";
}

static const char *recognise(struct remote *remote)
{
    const char *different = "came back as a different card; export the same one again";

    if ((uint64_t)nbd_get_size(remote->connection.nbd) != remote->card.size_bytes ||
        least_request_bytes(remote) > max32(SECTOR_BYTES, remote->card.sector_bytes))
        return different;
    if (!remote->signature.is_known)
        return NULL;
    struct signature found = read_signature(remote);
    if (!found.is_known)
        return "cannot be read; check the card behind its server";
    return memcmp(found.bytes, remote->signature.bytes, sizeof found.bytes) != 0 ? different : NULL;
}

/* Leaves `refusal` empty if the connection is fit for use. */
static void try_connecting(struct remote *remote, char refusal[REFUSAL_BYTES])
{
    int error = connection_open(&remote->connection, remote->uri);

    if (error == -ETIMEDOUT) {
        int waited_ms = connection_greeting_ms(&remote->connection);
        /* Otherwise each of a run of requests would wait as long. */
        remote->next_try_ms = now_ms() + (uint64_t)waited_ms;
        (void)snprintf(refusal, REFUSAL_BYTES,
                       "cannot connect: its server did not answer in %g s; if another client is "
                       "using it, stop that one first",
                       waited_ms / 1000.0);
    } else if (error) {
        (void)snprintf(refusal, REFUSAL_BYTES,
                       "cannot connect (%s); check the URI and that its server is running",
                       nbd_get_error() ? nbd_get_error() : "its server hung up");
    } else {
        const char *fault = why_unsuitable(remote);
        if (!fault)
            fault = remote->card.size_bytes ? recognise(remote) : meet(remote);
        (void)snprintf(refusal, REFUSAL_BYTES, "%s", fault ? fault : "");
    }
}

/* Said once, and again only if the server comes back with something else. */
static void warn_if_no_flush(struct remote *remote)
{
    const char *warning = NULL;

    if (remote->connection.write_flags)
        warning = "no FLUSH, so every write is sent with FUA, which is as safe but slower";
    else if (!nbd_can_flush(remote->connection.nbd))
        warning = "neither FLUSH nor FUA, so a power cut there can lose flushed writes or damage "
                  "the volume; turn one on (for nbd-server, flush = true)";
    if (warning && warning != remote->warning && !remote->read_only)
        report_notice(&remote->report, "%s: its server offers %s", remote->uri, warning);
    remote->warning = warning;
}

static int connect_anew(struct remote *remote)
{
    char refusal[REFUSAL_BYTES];

    remote->writes_lost |= remote->unflushed;
    connection_close(&remote->connection);
    remote->is_connecting = true;
    try_connecting(remote, refusal);
    remote->is_connecting = false;
    pthread_cond_broadcast(&remote->connection.progress);

    if (*refusal) {
        refuse_once(remote, refusal);
        connection_close(&remote->connection);
        return -EIO;
    }
    remote->refusal[0] = '\0';
    warn_if_no_flush(remote);
    return 0;
}

/* A failure has been reported, now or when it began. */
static int ensure_connected(struct remote *remote)
{
    struct connection *connection = &remote->connection;

    while (remote->is_connecting || (!connection_is_up(connection) && connection->requests))
        pthread_cond_wait(&connection->progress, &connection->lock);
    if (connection_is_up(connection))
        return 0;
    if (connection_is_owed(connection) || now_ms() < remote->next_try_ms)
        return -EIO;
    return connect_anew(remote);
}

/* Called with the lock. Only a request notices that the server restarted, so it gets two tries. */
static int perform(struct remote *remote, enum card_action action, struct request *request)
{
    struct connection *connection = &remote->connection;
    int error = 0;

    for (int tries = 0; tries < 2; tries++) {
        if (ensure_connected(remote))
            return -EIO;
        if (request->command == COMMAND_FLUSH && !nbd_can_flush(connection->nbd))
            return 0;
        error = exchange(remote, request);
        if (error && connection->is_stalled)
            return -EIO;
        if (!error || connection_is_up(connection))
            break;
    }
    return fault_log_note(&remote->faults, (struct outcome){action, request->offset,
                                                            (size_t)request->length_bytes, error});
}

static int remote_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct remote *remote = (struct remote *)card;
    struct request request = {COMMAND_READ, memory_resize(NULL, length_bytes, 1), length_bytes,
                              offset};

    pthread_mutex_lock(&remote->connection.lock);
    int error = perform(remote, CARD_READ, &request);
    pthread_mutex_unlock(&remote->connection.lock);
    if (!error)
        memcpy(buffer, request.bytes, length_bytes);
    free(request.bytes);
    return error;
}

static void note_change(struct remote *remote, uint64_t offset)
{
    if (offset == 0)
        remote->signature = (struct signature){.is_due = true};
}

static int remote_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct remote *remote = (struct remote *)card;
    uint8_t *copy = memcpy(memory_resize(NULL, length_bytes, 1), buffer, length_bytes);
    struct request request = {COMMAND_WRITE, copy, length_bytes, offset};

    pthread_mutex_lock(&remote->connection.lock);
    /* The card is recognised first, by the signature that this write may end. */
    int error = ensure_connected(remote);
    if (!error) {
        note_change(remote, offset);
        error = perform(remote, CARD_WRITE, &request);
    }
    remote->unflushed |= !error && !remote->connection.write_flags;
    pthread_mutex_unlock(&remote->connection.lock);
    free(request.bytes);
    return error;
}

static int remote_flush(struct card *card, const char *barrier)
{
    struct remote *remote = (struct remote *)card;

    (void)barrier;
    pthread_mutex_lock(&remote->connection.lock);
    int error = perform(remote, CARD_FLUSH, &(struct request){.command = COMMAND_FLUSH});
    if (!error && remote->writes_lost)
        error =
            report_error(&remote->report, -EIO,
                         "%s: its server went away with writes that were not flushed", remote->uri);
    /* Either way the caller now knows the fate of every write so far. */
    remote->unflushed = remote->writes_lost = false;
    if (!error && remote->signature.is_due && connection_is_up(&remote->connection))
        remote->signature = read_signature(remote);
    pthread_mutex_unlock(&remote->connection.lock);
    return error;
}

/* It is not worth a new connection. */
static void remote_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct remote *remote = (struct remote *)card;
    struct connection *connection = &remote->connection;
    struct request request = {COMMAND_TRIM, NULL, length_bytes, offset};

    pthread_mutex_lock(&connection->lock);
    if (!remote->is_connecting && connection_is_up(connection) && nbd_can_trim(connection->nbd)) {
        note_change(remote, offset);
        (void)exchange(remote, &request);
    }
    pthread_mutex_unlock(&connection->lock);
}

static void remote_close(struct card *card, bool undo)
{
    struct remote *remote = (struct remote *)card;

    (void)undo;
    connection_free(&remote->connection);
    fault_log_free(&remote->faults);
    free(remote->uri);
    free(remote);
}

static const struct card_ops remote_ops = {
    .read = remote_read,
    .write = remote_write,
    .flush = remote_flush,
    .discard = remote_discard,
    .check_room = room_check,
    .close = remote_close,
};

int remote_open(struct card **card, const char *uri, const struct card_options *options)
{
    struct remote *remote = memory_zeroed(1, sizeof *remote);

    int error = connection_init(&remote->connection, options->timeout_ms ? options->timeout_ms
                                                                         : CARD_DEFAULT_TIMEOUT_MS);
    if (error) {
        free(remote);
        return report_error(&options->report, -EIO, "%s: cannot create an eventfd: %s", uri,
                            strerror(-error));
    }
    remote->uri = memory_string(uri);
    remote->card = (struct card){.ops = &remote_ops, .name = remote->uri, .members = 1};
    remote->read_only = options->read_only;
    remote->report = options->report;
    fault_log_init(&remote->faults, remote->uri, "check the card behind its server",
                   &options->report);
    pthread_mutex_lock(&remote->connection.lock);
    error = ensure_connected(remote);
    pthread_mutex_unlock(&remote->connection.lock);
    if (error) {
        remote_close(&remote->card, true);
        return error;
    }
    *card = &remote->card;
    return 0;
}
