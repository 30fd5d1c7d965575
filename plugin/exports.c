#include "plugin/exports.h"

#include <pthread.h>
#include <string.h>

#include "base/memory.h"
#include "ftl/exports.h"
#include "ftl/status.h"

static struct {
    pthread_mutex_t lock; /* guards `is_taken` */
    pthread_cond_t freed;
    bool is_taken;
} device = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, false};

static void set_device_taken(bool is_taken)
{
    pthread_mutex_lock(&device.lock);
    while (is_taken && device.is_taken)
        pthread_cond_wait(&device.freed, &device.lock);
    device.is_taken = is_taken;
    pthread_cond_signal(&device.freed);
    pthread_mutex_unlock(&device.lock);
}

struct connection *export_open(struct ftl *ftl, const char *export_name)
{
    struct connection *connection = memory_zeroed(1, sizeof *connection);

    connection->ftl = ftl;
    if (strcmp(export_name, EXPORT_SNAPSHOT) == 0 && snapshot_take(&connection->snapshot, ftl)) {
        free(connection);
        return NULL;
    }
    connection->is_device = strcmp(export_name, EXPORT_DEVICE) == 0;
    if (connection->is_device)
        set_device_taken(true);
    return connection;
}

void export_close(struct connection *connection)
{
    if (connection->is_device)
        set_device_taken(false);
    if (connection->snapshot)
        snapshot_free(connection->snapshot);
    free(connection);
}

int export_read(const struct connection *connection, void *buffer, size_t length_bytes,
                uint64_t offset)
{
    return connection->snapshot ? snapshot_read(connection->snapshot, buffer, length_bytes, offset)
                                : ftl_read(connection->ftl, buffer, length_bytes, offset);
}

uint64_t export_extent(const struct connection *connection, uint64_t offset, bool *is_hole)
{
    return connection->snapshot ? snapshot_extent(connection->snapshot, offset, is_hole)
                                : ftl_extent(connection->ftl, offset, is_hole);
}

const char *export_describe(const struct connection *connection)
{
    return connection->is_device && ftl_has_every_write(connection->ftl) ? EXPORT_DEVICE_CONTINUES
                                                                         : NULL;
}
