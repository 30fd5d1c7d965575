#include "host/gadget.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "host/runtime.h"
#include "host/service.h"

#define CONFIGFS "/sys/kernel/config"
#define GADGETS CONFIGFS "/usb_gadget"
#define CONTROLLERS "/sys/class/udc"
#define FUNCTION "functions/mass_storage.0"
#define FUNCTION_LINK "configs/c.1/drive"
#define MEDIUM FUNCTION "/lun.0/file"

#define WRITE_BACK_MS 200

struct gadget {
    const struct order *order;
    struct path folder;
    struct path controller;
    bool is_shown;
};

/* In the order in which they are made. */
static const char *const folders[] = {"", "strings/0x409", "configs/c.1", FUNCTION};
#define FOLDER_COUNT (sizeof folders / sizeof *folders)

static struct path folder_of(const struct order *order)
{
    return path_of(GADGETS "/fatftl-%016llx", (unsigned long long)runtime_id(order));
}

/* Also takes down one that is half made, or that a killed service left. */
static void take_down(const char *folder)
{
    (void)attribute_write(folder, "UDC", "");
    unlink(path_of("%s/" FUNCTION_LINK, folder).text);
    for (size_t i = FOLDER_COUNT; i-- > 0;)
        rmdir(path_of("%s/%s", folder, folders[i]).text);
}

static int describe(const struct gadget *gadget, const struct blockdev *device, const char **step)
{
    struct path serial = path_of("%016llX", (unsigned long long)runtime_id(gadget->order));
    const char *const settings[][2] = {
        /* The Linux Foundation's numbers for a composite gadget. */
        {"idVendor", "0x1d6b"},
        {"idProduct", "0x0104"},
        {"strings/0x409/manufacturer", "fatftl"},
        {"strings/0x409/product", "fatftl drive"},
        {"strings/0x409/serialnumber", serial.text},
        {"configs/c.1/MaxPower", "500"},
        /* Not every controller can halt an endpoint. */
        {FUNCTION "/stall", "0"},
        {FUNCTION "/lun.0/removable", "1"},
        {FUNCTION "/lun.0/ro", gadget->order->options.read_only ? "1" : "0"},
        {MEDIUM, device->path},
    };
    int error = 0;

    for (size_t i = 0; i < sizeof settings / sizeof *settings && !error; i++) {
        *step = settings[i][0];
        error = attribute_write(gadget->folder.text, *step, settings[i][1]);
    }
    return error;
}

static int put_up(const struct gadget *gadget, const struct blockdev *device, const char **step)
{
    const char *folder = gadget->folder.text;

    for (size_t i = 0; i < FOLDER_COUNT; i++) {
        *step = folders[i];
        if (mkdir(path_of("%s/%s", folder, *step).text, 0755) < 0)
            return -errno;
    }
    int error = describe(gadget, device, step);
    if (error)
        return error;
    *step = FUNCTION_LINK;
    if (symlink(path_of("%s/" FUNCTION, folder).text, path_of("%s/%s", folder, *step).text) < 0)
        return -errno;
    *step = "UDC";
    return attribute_write(folder, *step, gadget->controller.text);
}

static int find_controller(struct gadget *gadget, const struct report *report)
{
    const char *wanted = words_find(&gadget->order->options.others, "udc");
    DIR *list = opendir(CONTROLLERS);
    bool exists = false;

    for (struct dirent *entry; list && !gadget->controller.text[0] && (entry = readdir(list));) {
        if (entry->d_name[0] == '.' || (wanted && strcmp(entry->d_name, wanted) != 0))
            continue;
        exists = true;
        struct path user =
            attribute_read(path_of(CONTROLLERS "/%s", entry->d_name).text, "function");
        /* Our own name is what a killed service left. */
        if (!user.text[0] || strcmp(user.text, basename(gadget->folder.text)) == 0)
            gadget->controller = path_of("%s", entry->d_name);
    }
    if (list)
        closedir(list);
    if (gadget->controller.text[0])
        return 0;
    if (exists)
        return report_error(report, -EBUSY,
                            "%s: the USB device port has another gadget; stop that first",
                            gadget->order->cards[0]);
    return report_error(report, -ENODEV,
                        CONTROLLERS ": lists no USB device port%s%s; on a Raspberry Pi, add "
                                    "dtoverlay=dwc2,dr_mode=peripheral to config.txt and reboot",
                        wanted ? " called " : "", wanted ? wanted : "");
}

/* Lets a camera that outruns the card wait, in place of filling the page cache. Linux 6.2 and up.
 */
static void limit_cache(const struct blockdev *device)
{
    struct path limits = path_of("/sys/block/%s/bdi", basename(device->path));

    (void)attribute_write(limits.text, "max_bytes", "8388608");
    (void)attribute_write(limits.text, "strict_limit", "1");
}

static int begin(void *context, const struct blockdev *device, const struct report *report)
{
    struct gadget *gadget = context;
    const char *step = "";

    take_down(gadget->folder.text);
    limit_cache(device);
    int error = put_up(gadget, device, &step);
    gadget->is_shown = !error;
    if (!error)
        return 0;
    take_down(gadget->folder.text);
    return report_error(report, error, "%s/%s: cannot be set up: %s; dmesg may say why",
                        gadget->folder.text, step, strerror(-error));
}

/* A camera that ejected the medium expects it back when it is next plugged in. */
static void replace_medium(const struct gadget *gadget, const struct blockdev *device)
{
    struct path state =
        attribute_read(path_of(CONTROLLERS "/%s", gadget->controller.text).text, "state");

    if (strcmp(state.text, "configured") != 0 &&
        !attribute_read(gadget->folder.text, MEDIUM).text[0])
        (void)attribute_write(gadget->folder.text, MEDIUM, device->path);
}

/* The gadget writes to the device's page cache. This empties it with no FLUSH, which costs wear. */
static bool tend(void *context, const struct blockdev *device)
{
    struct gadget *gadget = context;

    (void)sync_file_range(device->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
    if (gadget->is_shown)
        replace_medium(gadget, device);
    return gadget->is_shown;
}

static void end(void *context)
{
    struct gadget *gadget = context;

    take_down(gadget->folder.text);
    gadget->is_shown = false;
}

static int load_configfs(const struct report *report)
{
    if (access(GADGETS, F_OK) < 0)
        module_load("libcomposite");
    if (access(GADGETS, F_OK) < 0)
        (void)mount("configfs", CONFIGFS, "configfs", MS_NOSUID | MS_NODEV | MS_NOEXEC, NULL);
    if (access(GADGETS, F_OK) == 0)
        return 0;
    return report_error(report, -ENODEV,
                        GADGETS ": is missing; see why with: modprobe libcomposite");
}

int gadget_start(const struct order *order, const struct report *report)
{
    struct gadget gadget = {.order = order, .folder = folder_of(order)};
    struct role role = {begin, tend, end, &gadget, WRITE_BACK_MS, .unmounts = false};
    int error = find_controller(&gadget, report);

    if (!error)
        error = load_configfs(report);
    return error ? error : service_start(order, &role, report);
}

int gadget_stop(const struct order *order, const struct report *report)
{
    struct path folder = runtime_folder(order);

    if (access(folder_of(order).text, F_OK) < 0)
        return report_error(report, -ENOENT, "%s: is not a gadget", order->cards[0]);
    int call = runtime_call(folder.text);
    if (call < 0)
        take_down(folder_of(order).text);
    return runtime_stop(folder.text, call, order->cards[0], report);
}
