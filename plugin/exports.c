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
    connection->is_device = strcmp(export_name, EXPORT_DEVICE) == 0;
    if (connection->is_device)
        set_device_taken(true);
    return connection;
}

void export_close(struct connection *connection)
{
    if (connection->is_device)
        set_device_taken(false);
    free(connection);
}

const char *export_describe(const struct connection *connection)
{
    struct ftl_status status;

    if (!connection->is_device)
        return NULL;
    ftl_status(connection->ftl, &status);
    if (status.recovery == FTL_RECOVERY_NONE || status.recovery == FTL_RECOVERY_REPLAYED)
        return EXPORT_DEVICE_CONTINUES;
    return NULL;
}
