#include "host/blockdev.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/nbd-netlink.h>
#include <linux/nbd.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/bytes.h"

static int take_index(struct nl_msg *reply, void *context)
{
    struct blockdev *device = context;
    struct nlattr *index = nlmsg_find_attr(nlmsg_hdr(reply), GENL_HDRLEN, NBD_ATTR_INDEX);

    if (index)
        device->index = nla_get_u32(index);
    return NL_OK;
}

int blockdev_init(struct blockdev *device, const struct report *report)
{
    *device = (struct blockdev){.lock = PTHREAD_MUTEX_INITIALIZER,
                                .netlink = nl_socket_alloc(),
                                .fd = -1,
                                .report = *report};
    int error = device->netlink ? genl_connect(device->netlink) : -NLE_NOMEM;
    if (error)
        return report_error(report, -EIO, "netlink: cannot be reached: %s", nl_geterror(error));
    if (access("/sys/module/nbd", F_OK) < 0)
        module_load("nbd");
    device->family = genl_ctrl_resolve(device->netlink, NBD_GENL_FAMILY_NAME);
    if (device->family < 0)
        return report_error(report, -ENODEV,
                            "this kernel has no nbd driver; see why with: modprobe nbd");
    nl_socket_modify_cb(device->netlink, NL_CB_VALID, NL_CB_CUSTOM, take_index, device);
    return 0;
}

/* A message has a page of room, far more than these few attributes take. */
static struct nl_msg *begin_request(const struct blockdev *device, uint8_t command)
{
    struct nl_msg *request = nlmsg_alloc();

    if (!request)
        abort();
    genlmsg_put(request, NL_AUTO_PORT, NL_AUTO_SEQ, device->family, 0, 0, command,
                NBD_GENL_VERSION);
    if (command != NBD_CMD_CONNECT)
        nla_put_u32(request, NBD_ATTR_INDEX, device->index);
    nla_put_string(request, NBD_ATTR_BACKEND_IDENTIFIER, device->terms.label);
    return request;
}

static void put_link(struct nl_msg *request, const struct link *link)
{
    struct nlattr *list = nla_nest_start(request, NBD_ATTR_SOCKETS);
    struct nlattr *item = nla_nest_start(request, NBD_SOCK_ITEM);

    nla_put_u32(request, NBD_SOCK_FD, (uint32_t)link->fd);
    nla_nest_end(request, item);
    nla_nest_end(request, list);
}

static int send_request(struct blockdev *device, struct nl_msg *request, const char *action)
{
    pthread_mutex_lock(&device->lock);
    int error = nl_send_sync(device->netlink, request);
    pthread_mutex_unlock(&device->lock);

    if (error >= 0)
        return 0;
    return report_error(&device->report, -EIO, "%s: cannot be %s: %s; dmesg may say why",
                        device->path[0] ? device->path : "an NBD device", action,
                        nl_geterror(error));
}

int blockdev_attach(struct blockdev *device, const struct link *link,
                    const struct blockdev_terms *terms)
{
    const uint64_t writable = NBD_FLAG_SEND_FLUSH | NBD_FLAG_SEND_FUA | NBD_FLAG_SEND_TRIM;

    device->terms = *terms;
    struct nl_msg *request = begin_request(device, NBD_CMD_CONNECT);
    nla_put_u64(request, NBD_ATTR_SIZE_BYTES, link->size_bytes);
    nla_put_u64(request, NBD_ATTR_BLOCK_SIZE_BYTES, SECTOR_BYTES);
    nla_put_u64(request, NBD_ATTR_SERVER_FLAGS,
                NBD_FLAG_HAS_FLAGS | (link->read_only ? NBD_FLAG_READ_ONLY : writable));
    nla_put_u64(request, NBD_ATTR_TIMEOUT, terms->request_seconds);
    nla_put_u64(request, NBD_ATTR_DEAD_CONN_TIMEOUT, terms->hold_seconds);
    put_link(request, link);
    int error = send_request(device, request, "connected");
    device->is_attached = !error;
    if (!error)
        snprintf(device->path, sizeof device->path, "/dev/nbd%u", device->index);
    return error;
}

int blockdev_open(struct blockdev *device)
{
    device->fd = open(device->path, O_RDONLY | O_CLOEXEC);
    if (device->fd < 0)
        return report_error(&device->report, -EIO, "%s: cannot be opened: %s; is /dev a devtmpfs?",
                            device->path, strerror(errno));
    /* Not before now: udev opens and closes a new device. */
    struct nl_msg *request = begin_request(device, NBD_CMD_RECONFIGURE);
    nla_put_u64(request, NBD_ATTR_CLIENT_FLAGS, NBD_CFLAG_DISCONNECT_ON_CLOSE);
    return send_request(device, request, "set up");
}

int blockdev_offer(struct blockdev *device, const struct link *link)
{
    struct nl_msg *request = begin_request(device, NBD_CMD_RECONFIGURE);

    put_link(request, link);
    return send_request(device, request, "reconnected");
}

void blockdev_detach(struct blockdev *device)
{
    if (device->is_attached)
        (void)send_request(device, begin_request(device, NBD_CMD_DISCONNECT), "disconnected");
    device->is_attached = false;
}

void blockdev_free(struct blockdev *device)
{
    if (device->fd >= 0)
        close(device->fd);
    nl_socket_free(device->netlink);
}

struct path blockdev_label(dev_t number)
{
    struct path directory = path_of("/sys/dev/block/%u:%u", major(number), minor(number));
    bool is_partition = attribute_read(directory.text, "partition").text[0];

    return attribute_read(directory.text, is_partition ? "../backend" : "backend");
}
