#include "card/device.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "card/fault_log.h"
#include "card/room.h"

#define MAX_PIECE_BYTES (4 * MIB)

/* What tells one medium from the next in the same reader. */
struct medium {
    uint64_t sequence; /* 0 before Linux 5.15 */
    uint64_t size_bytes;
};

struct device {
    struct card card;
    struct file file;
    struct fault_log faults;
    struct medium medium;
    atomic_bool was_changed;
    size_t memory_page_bytes;
    size_t piece_bytes;
    uint8_t *write_memory; /* for one piece; only the writing thread uses it */
};

static struct medium identify(const struct device *device)
{
    struct medium medium = {0};

#ifdef BLKGETDISKSEQ
    (void)ioctl(device->file.fd, BLKGETDISKSEQ, &medium.sequence);
#endif
    (void)ioctl(device->file.fd, BLKGETSIZE64, &medium.size_bytes);
    return medium;
}

static int check_medium(struct device *device)
{
    struct medium now = identify(device);

    if (now.sequence == device->medium.sequence && now.size_bytes == device->medium.size_bytes)
        return device->was_changed ? -EIO : 0;
    if (atomic_exchange(&device->was_changed, true))
        return -EIO;
    return report_error(&device->file.report, -EIO,
                        "%s: its card was removed, changed or resized, so nothing more is read or "
                        "written; stop the server, put the card back, and start it again",
                        device->card.name);
}

/* A request that met a change of medium has failed, whatever it returned. */
static int conclude(struct device *device, struct outcome outcome)
{
    int error = check_medium(device);

    return error ? error : fault_log_note(&device->faults, outcome);
}

/* O_DIRECT needs aligned memory. */
static uint8_t *allocate_piece(const struct device *device, size_t length_bytes)
{
    return memory_resize(NULL, length_bytes + device->memory_page_bytes, 1);
}

static uint8_t *align_piece(const struct device *device, uint8_t *memory)
{
    return memory + -(uintptr_t)memory % device->memory_page_bytes;
}

static int device_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct device *device = (struct device *)card;
    uint8_t *memory = allocate_piece(device, (size_t)min64(length_bytes, device->piece_bytes));
    uint8_t *piece = align_piece(device, memory);
    int error = 0;

    for (size_t done = 0; !error && done < length_bytes; done += device->piece_bytes) {
        size_t length = (size_t)min64(device->piece_bytes, length_bytes - done);
        error = file_try_read(&device->file, piece, length, offset + done);
        if (!error)
            memcpy((uint8_t *)buffer + done, piece, length);
    }
    free(memory);
    return conclude(device, (struct outcome){CARD_READ, offset, length_bytes, error});
}

static int device_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct device *device = (struct device *)card;
    uint8_t *piece = align_piece(device, device->write_memory);
    int error = 0;

    for (size_t done = 0; !error && done < length_bytes; done += device->piece_bytes) {
        size_t length = (size_t)min64(device->piece_bytes, length_bytes - done);
        memcpy(piece, (const uint8_t *)buffer + done, length);
        error = check_medium(device);
        if (!error)
            error = file_try_write(&device->file, piece, length, offset + done);
    }
    return conclude(device, (struct outcome){CARD_WRITE, offset, length_bytes, error});
}

static int device_flush(struct card *card, const char *barrier)
{
    struct device *device = (struct device *)card;
    int error = fdatasync(device->file.fd) < 0 ? -errno : 0;

    (void)barrier;
    return conclude(device, (struct outcome){.action = CARD_FLUSH, .error = error});
}

static void device_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct device *device = (struct device *)card;
    uint64_t range[] = {offset, length_bytes};

    if (check_medium(device) == 0)
        (void)ioctl(device->file.fd, BLKDISCARD, range);
}

static void device_close(struct card *card, bool undo)
{
    struct device *device = (struct device *)card;

    fault_log_free(&device->faults);
    file_close(&device->file, undo);
    free(device->write_memory);
    free(device);
}

static const struct card_ops device_ops = {
    .read = device_read,
    .write = device_write,
    .flush = device_flush,
    .discard = device_discard,
    .check_room = room_check,
    .close = device_close,
};

/* Card readers and virtual disks give their sector size, or nonsense, for what they do not know. */
static void learn_geometry(struct device *device)
{
    uint64_t page = file_device_attribute(&device->file, "queue/minimum_io_size");
    uint64_t unit = file_device_attribute(&device->file, "device/preferred_erase_size");

    if (!unit)
        unit = file_device_attribute(&device->file, "queue/discard_granularity");
    if (page >= CARD_DEFAULT_PAGE_BYTES && card_page_is_valid(page))
        device->card.page_bytes = (uint32_t)page;
    if (unit >= 512 * KIB && card_unit_is_valid(unit, CARD_MAX_PAGE_BYTES))
        device->card.unit_bytes = (uint32_t)unit;
}

/*
 * Whole pages of any size that the kernel sends as one request. It would split a longer one at the
 * driver's limit, which for a USB reader is 120 KiB, in the middle of a page of 16 KiB.
 */
static size_t choose_piece_bytes(const struct device *device)
{
    uint64_t most = file_device_attribute(&device->file, "queue/max_sectors_kb") * KIB;
    uint64_t segments = file_device_attribute(&device->file, "queue/max_segments");

    most = most ? min64(most, MAX_PIECE_BYTES) : MAX_PIECE_BYTES;
    if (segments)
        most = min64(most, segments * device->memory_page_bytes);
    return (size_t)max64(CARD_MAX_PAGE_BYTES, most - most % CARD_MAX_PAGE_BYTES);
}

int device_open(struct card **card, struct file *file)
{
    int sector_size = 0;

    if (ioctl(file->fd, BLKSSZGET, &sector_size) < 0 || fcntl(file->fd, F_SETFL, O_DIRECT) < 0) {
        int error = file_failed(file, "be set up for direct I/O", errno);
        file_close(file, true);
        return error;
    }

    struct device *device = memory_zeroed(1, sizeof *device);
    device->file = *file;
    fault_log_init(&device->faults, file->path, "check the card and its reader", &file->report);
    device->medium = identify(device);
    device->memory_page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    device->piece_bytes = choose_piece_bytes(device);
    device->write_memory = allocate_piece(device, device->piece_bytes);
    device->card = (struct card){
        .ops = &device_ops,
        .name = file->path,
        .size_bytes = device->medium.size_bytes,
        .device_offset_bytes = file_partition_offset(file),
        .sector_bytes = (uint32_t)sector_size,
        .members = 1,
    };
    learn_geometry(device);
    *card = &device->card;
    return 0;
}
