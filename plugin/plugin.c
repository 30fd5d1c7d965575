/* The nbdkit callbacks. Every connection but a snapshot's shares the one volume. */
#include "config.h"

#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL

#include <errno.h>
#include <nbdkit-plugin.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <syslog.h>
#include <unistd.h>

#include "base/bytes.h"
#include "host/inquiry.h"
#include "plugin/command_line.h"
#include "plugin/exports.h"
#include "plugin/parameters.h"
#include "plugin/stats.h"

/* nbdkit passes no context to the callbacks that run outside a connection. */
static struct {
    struct parameters parameters;
    struct media_names names;
    struct media media;
    struct stats *stats; /* null without stats= */
    struct inquiries *inquiries;
    bool awaits_socket; /* the media are open, and nbdkit has yet to listen */
    bool stop_failed;
} server;

/* In the background, nbdkit has /dev/null for its standard error. */
static bool stderr_is_discarded(void)
{
    struct stat stream;
    struct stat null;

    return fstat(STDERR_FILENO, &stream) < 0 ||
           (stat("/dev/null", &null) == 0 && S_ISCHR(stream.st_mode) &&
            stream.st_rdev == null.st_rdev);
}

/* nbdkit has nothing between an error and a debug message that only -v shows. */
static void emit(void *context, enum report_level level, const char *message)
{
    (void)context;
    if (level == REPORT_ERROR)
        nbdkit_error("%s", message);
    else if (stderr_is_discarded())
        syslog(LOG_DAEMON | LOG_NOTICE, "fatftl: %s", message);
    else
        (void)fprintf(stderr, "nbdkit: fatftl: %s\n", message);
}

/* NBD has few error codes, and nbdkit would send any other as EINVAL. */
static int reply(int error)
{
    if (!error)
        return 0;
    nbdkit_set_error(error == -ENOSPC ? ENOSPC : EIO);
    return -1;
}

static int reply_to_write(struct ftl *ftl, int error, uint32_t flags)
{
    return reply(!error && flags & NBDKIT_FLAG_FUA ? ftl_flush(ftl) : error);
}

static void on_load(void)
{
    server.parameters.options.report.emit = emit;
}

static int on_config(const char *key, const char *value)
{
    return parameters_set(&server.parameters, key, value) ? -1 : 0;
}

static int on_config_complete(void)
{
    server.parameters.options.read_only |= command_line_is_read_only();
    server.parameters.options.defers_writing = true;
    return parameters_complete(&server.parameters, &server.names) ? -1 : 0;
}

static void note_listening(void)
{
    server.awaits_socket = false;
}

/* If nbdkit cannot listen, it exits with no word to the plugin. */
static void undo_failed_start(void)
{
    if (server.awaits_socket)
        media_undo(&server.media);
}

/*
 * Before the fork, so that a refusal reaches the terminal and the exit status. That is also before
 * the socket is bound, so the first write to the card waits for on_after_fork.
 */
static int on_get_ready(void)
{
    const struct parameters *parameters = &server.parameters;

    if (parameters->stats &&
        stats_new(&server.stats, parameters->stats, &parameters->options.report))
        return -1;
    if (media_open(&server.media, &server.names, &parameters->options))
        return -1;
    /* Answering opens the card for writing. A file that is only read can be inspected anyway. */
    if (!parameters->options.read_only || !server.media.card->path)
        server.inquiries = inquiries_open(&server.names);
    /* nbdkit forks only once it listens, and the parent then exits too. */
    server.awaits_socket =
        !pthread_atfork(note_listening, NULL, NULL) && !atexit(undo_failed_start);
    return 0;
}

static int on_after_fork(void)
{
    note_listening();
    /* Our parent says that the kernel frees memory through us, so we must not be paged out. */
    if (prctl(PR_GET_IO_FLUSHER, 0, 0, 0, 0) == 1)
        (void)mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT);
    if (media_start(&server.media))
        return -1;
    inquiries_start(server.inquiries, &server.media);
    return server.stats && stats_start(server.stats, server.media.ftl) ? -1 : 0;
}

static void on_cleanup(void)
{
    inquiries_close(server.inquiries);
    stats_free(server.stats);
    if (server.media.ftl && media_close(&server.media)) {
        nbdkit_error("%s: could not be brought up to date, so the stop was not clean; keep the "
                     "NVRAM, and start the server again once the card works",
                     server.names.cards[0]);
        server.stop_failed = true;
    }
}

/* .cleanup returns nothing, so this is the only way to an exit status. */
static void on_unload(void)
{
    parameters_free(&server.parameters);
    if (server.stop_failed)
        exit(EXIT_FAILURE);
}

static void *on_open(int read_only)
{
    (void)read_only;
    return export_open(server.media.ftl, nbdkit_export_name());
}

static void on_close(void *connection)
{
    export_close(connection);
}

static const char *on_export_description(void *connection)
{
    return export_describe(connection);
}

static struct ftl *volume_of(const struct connection *connection)
{
    return connection->ftl;
}

static int64_t on_get_size(void *connection)
{
    return (int64_t)ftl_size(volume_of(connection));
}

static int on_block_size(void *connection, uint32_t *minimum, uint32_t *preferred,
                         uint32_t *maximum)
{
    (void)connection;
    *minimum = 1;
    *preferred = 4 * KIB;
    *maximum = UINT32_MAX;
    return 0;
}

static int yes(void *connection)
{
    (void)connection;
    return 1;
}

/* A snapshot takes no writes, and each connection has its own. */
static int unless_snapshot(void *connection)
{
    return !((const struct connection *)connection)->snapshot;
}

static int on_can_write(void *connection)
{
    return !server.parameters.options.read_only && unless_snapshot(connection);
}

static int on_can_fua(void *connection)
{
    (void)connection;
    return NBDKIT_FUA_NATIVE;
}

static int on_pread(void *connection, void *buffer, uint32_t count, uint64_t offset, uint32_t flags)
{
    (void)flags;
    return reply(export_read(connection, buffer, count, offset));
}

static int on_pwrite(void *connection, const void *buffer, uint32_t count, uint64_t offset,
                     uint32_t flags)
{
    return reply_to_write(volume_of(connection),
                          ftl_write(volume_of(connection), buffer, count, offset), flags);
}

/* Also TRIM. Always fast; NO_HOLE needs nothing, as a write never fails for lack of space. */
static int on_zero(void *connection, uint32_t count, uint64_t offset, uint32_t flags)
{
    return reply_to_write(volume_of(connection), ftl_zero(volume_of(connection), count, offset),
                          flags);
}

static int on_flush(void *connection, uint32_t flags)
{
    (void)flags;
    return reply(ftl_flush(volume_of(connection)));
}

static int on_extents(void *connection, uint32_t count, uint64_t offset, uint32_t flags,
                      struct nbdkit_extents *extents)
{
    uint64_t end = offset + (flags & NBDKIT_FLAG_REQ_ONE ? 1 : count);

    while (offset < end) {
        bool is_hole;
        uint64_t length = export_extent(connection, offset, &is_hole);
        if (nbdkit_add_extent(extents, offset, length,
                              is_hole ? NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO : 0) < 0)
            return -1;
        offset += length;
    }
    return 0;
}

static struct nbdkit_plugin plugin = {
    .name = "fatftl",
    .longname = "fatftl, a flash translation layer for FAT32 and exFAT recorders",
    .version = PACKAGE_VERSION,
    .magic_config_key = "card",
    .config_help = PARAMETERS_HELP,
    .load = on_load,
    .config = on_config,
    .config_complete = on_config_complete,
    .get_ready = on_get_ready,
    .after_fork = on_after_fork,
    .cleanup = on_cleanup,
    .unload = on_unload,
    .open = on_open,
    .close = on_close,
    .export_description = on_export_description,
    .get_size = on_get_size,
    .block_size = on_block_size,
    .can_write = on_can_write,
    .can_flush = unless_snapshot,
    .can_multi_conn = unless_snapshot,
    .can_fast_zero = yes,
    .can_fua = on_can_fua,
    .pread = on_pread,
    .pwrite = on_pwrite,
    .zero = on_zero,
    .trim = on_zero,
    .flush = on_flush,
    .extents = on_extents,
};

NBDKIT_REGISTER_PLUGIN(plugin)
