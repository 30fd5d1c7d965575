#include "card/local.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/file.h"
#include "base/memory.h"

struct local {
    struct card card;
    struct file file;
};

static struct file *file_of(struct card *card)
{
    return &((struct local *)card)->file;
}

static int local_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    return file_read(file_of(card), buffer, length_bytes, offset);
}

static int local_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    int error = file_write(file_of(card), buffer, length_bytes, offset);

    /* Lets the device work while the next write is prepared. Any failure is left for the flush. */
    if (!error)
        (void)sync_file_range(file_of(card)->fd, (off_t)offset, (off_t)length_bytes,
                              SYNC_FILE_RANGE_WRITE);
    return error;
}

static int local_flush(struct card *card, const char *barrier)
{
    (void)barrier;
    return fdatasync(file_of(card)->fd) < 0 ? file_failed(file_of(card), "be flushed", errno) : 0;
}

static void local_close(struct card *card, bool undo)
{
    file_close(file_of(card), undo);
    free(card);
}

static const struct card_ops local_ops = {
    .read = local_read,
    .write = local_write,
    .flush = local_flush,
    .close = local_close,
};

/* Card readers and virtual disks give their sector size, or nonsense, for what they do not know. */
static void learn_geometry(struct local *local)
{
    uint64_t page = file_device_attribute(&local->file, "queue/minimum_io_size");
    uint64_t unit = file_device_attribute(&local->file, "device/preferred_erase_size");

    if (!unit)
        unit = file_device_attribute(&local->file, "queue/discard_granularity");
    if (page >= CARD_DEFAULT_PAGE_BYTES && card_page_is_valid(page))
        local->card.page_bytes = (uint32_t)page;
    if (unit >= 512 * KIB && card_unit_is_valid(unit, CARD_MAX_PAGE_BYTES))
        local->card.unit_bytes = (uint32_t)unit;
}

static int create(const struct file *file, uint64_t size_bytes)
{
    if (ftruncate(file->fd, (off_t)size_bytes) < 0)
        return file_failed(file, "be given its size", errno);
    return file_make_durable(file);
}

static int set_up(struct local *local, const struct card_options *options)
{
    const struct file *file = &local->file;

    if (S_ISREG(file->found.st_mode))
        local->card.path = file->path;
    else if (S_ISBLK(file->found.st_mode))
        learn_geometry(local);
    else
        return report_error(&file->report, -EINVAL,
                            "%s: cannot be a card; give a file, a block device or an NBD URI",
                            file->path);
    if (file_was_empty(file) && options->create_bytes) {
        int error = create(file, options->create_bytes);
        if (error)
            return error;
    }
    off_t end = lseek(file->fd, 0, SEEK_END);
    if (end < 0)
        return file_failed(file, "be measured", errno);
    local->card.size_bytes = (uint64_t)end;
    return 0;
}

int local_open(struct card **card, const char *path, const struct card_options *options)
{
    enum file_access access = options->create_bytes ? FILE_CREATE : FILE_WRITE;
    struct file file;

    int error = file_open(&file, path, options->read_only ? FILE_READ : access, &options->report);
    if (error == -ENOENT && access != FILE_CREATE)
        return report_error(&options->report, error,
                            "%s: does not exist; check the path, or create the card by giving a "
                            "size (size= to the server, --size to fatftl format)",
                            path);
    if (error)
        return error;

    struct local *local = memory_zeroed(1, sizeof *local);
    local->file = file;
    local->card = (struct card){.ops = &local_ops, .name = file.path, .members = 1};
    error = set_up(local, options);
    if (error) {
        local_close(&local->card, true);
        return error;
    }
    *card = &local->card;
    return 0;
}
