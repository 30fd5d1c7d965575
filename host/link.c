#include "host/link.h"

#include <errno.h>
#include <fcntl.h>
#include <libnbd.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "host/system.h"

static int shake_hands(struct nbd_handle *nbd, const char *socket_path, const char *export_name,
                       uint64_t deadline_ms)
{
    /* The kernel knows only simple replies. */
    if (nbd_set_request_structured_replies(nbd, false) < 0 || nbd_set_full_info(nbd, true) < 0 ||
        nbd_set_export_name(nbd, export_name) < 0)
        return -EPROTO;
    if (nbd_aio_connect_unix(nbd, socket_path) < 0)
        return -ECONNREFUSED;
    while (nbd_aio_is_connecting(nbd)) {
        if (now_ms() >= deadline_ms)
            return -ETIMEDOUT;
        if (nbd_poll(nbd, 1000) < 0)
            return -EPROTO;
    }
    return nbd_aio_is_ready(nbd) ? 0 : -EPROTO;
}

static int take_over(struct link *link, struct nbd_handle *nbd)
{
    char *description = nbd_get_export_description(nbd);

    snprintf(link->description, sizeof link->description, "%s", description ? description : "");
    free(description);
    link->size_bytes = (uint64_t)nbd_get_size(nbd);
    link->read_only = nbd_is_read_only(nbd) == 1;
    link->fd = fcntl(nbd_aio_get_fd(nbd), F_DUPFD_CLOEXEC, 0);
    return link->fd < 0 ? -EPROTO : 0;
}

int link_open(struct link *link, const char *socket_path, const char *export_name,
              uint64_t deadline_ms)
{
    struct nbd_handle *nbd = nbd_create();

    *link = (struct link){.fd = -1};
    if (!nbd)
        return -EPROTO;
    int error = shake_hands(nbd, socket_path, export_name, deadline_ms);
    if (!error)
        error = take_over(link, nbd);
    nbd_close(nbd);
    return error;
}

void link_close(struct link *link)
{
    if (link->fd >= 0)
        close(link->fd);
    link->fd = -1;
}
