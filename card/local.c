#include "card/local.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/file.h"
#include "base/memory.h"
#include "card/device.h"
#include "card/fault_log.h"

/* A longer write would get a larger folio of the page cache, which slows each small write to it. */
#define FILL_BYTES (64 * KIB)

/* A card that is a regular file. */
struct image {
    struct card card;
    struct file file;
    struct fault_log faults;
    bool is_sparse; /* one that its owner allocated in full stays so */
};

static int image_read(struct card *card, void *buffer, size_t length_bytes, uint64_t offset)
{
    struct image *image = (struct image *)card;
    int error = file_try_read(&image->file, buffer, length_bytes, offset);

    return fault_log_note(&image->faults, (struct outcome){CARD_READ, offset, length_bytes, error});
}

static int image_write(struct card *card, const void *buffer, size_t length_bytes, uint64_t offset)
{
    struct image *image = (struct image *)card;
    int error = file_try_write(&image->file, buffer, length_bytes, offset);

    /* Lets the device work while the next write is prepared. Any failure is left for the flush. */
    if (!error)
        (void)sync_file_range(image->file.fd, (off_t)offset, (off_t)length_bytes,
                              SYNC_FILE_RANGE_WRITE);
    return fault_log_note(&image->faults,
                          (struct outcome){CARD_WRITE, offset, length_bytes, error});
}

static int image_flush(struct card *card, const char *barrier)
{
    struct image *image = (struct image *)card;
    int error = fdatasync(image->file.fd) < 0 ? -errno : 0;

    (void)barrier;
    return fault_log_note(&image->faults, (struct outcome){.action = CARD_FLUSH, .error = error});
}

static void image_discard(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct image *image = (struct image *)card;

    if (image->is_sparse)
        (void)fallocate(image->file.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                        (off_t)length_bytes);
}

/* Zeros are written, since blocks that are only allocated change the host's tables again later. */
static void image_prepare(struct card *card, uint64_t length_bytes, uint64_t offset)
{
    struct image *image = (struct image *)card;
    off_t end = (off_t)(offset + length_bytes);
    uint8_t *zeros = memory_zeroed(FILL_BYTES, 1);

    for (off_t at = (off_t)offset; image->is_sparse && at < end;) {
        at = lseek(image->file.fd, at, SEEK_HOLE);
        if (at < 0 || at >= end)
            break;
        off_t data = lseek(image->file.fd, at, SEEK_DATA);
        size_t length =
            (size_t)min64((uint64_t)((data > at && data < end ? data : end) - at), FILL_BYTES);
        if (file_try_write(&image->file, zeros, length, (uint64_t)at) != 0)
            break;
        at += (off_t)length;
    }
    free(zeros);
}

static void image_close(struct card *card, bool undo)
{
    struct image *image = (struct image *)card;

    fault_log_free(&image->faults);
    file_close(&image->file, undo);
    free(image);
}

static const struct card_ops image_ops = {
    .read = image_read,
    .write = image_write,
    .flush = image_flush,
    .discard = image_discard,
    .prepare = image_prepare,
    .close = image_close,
};

static int create(const struct file *file, uint64_t size_bytes)
{
    if (ftruncate(file->fd, (off_t)size_bytes) < 0)
        return file_failed(file, "be given its size", errno);
    return file_make_durable(file);
}

static int set_up(struct image *image, const struct card_options *options)
{
    const struct file *file = &image->file;

    if (!S_ISREG(file->found.st_mode))
        return report_error(&file->report, -EINVAL,
                            "%s: cannot be a card; give a file, a block device or an NBD URI",
                            file->path);
    bool is_new = file_was_empty(file) && options->create_bytes;
    image->card.size_bytes = is_new ? options->create_bytes : (uint64_t)file->found.st_size;
    image->is_sparse = (uint64_t)file->found.st_blocks * S_BLKSIZE < image->card.size_bytes;
    return is_new ? create(file, options->create_bytes) : 0;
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
    if (S_ISBLK(file.found.st_mode))
        return device_open(card, &file);

    struct image *image = memory_zeroed(1, sizeof *image);
    image->file = file;
    image->card =
        (struct card){.ops = &image_ops, .name = file.path, .path = file.path, .members = 1};
    fault_log_init(&image->faults, file.path, "check its disk, and that it was not truncated",
                   &file.report);
    error = set_up(image, options);
    if (error) {
        image_close(&image->card, true);
        return error;
    }
    *card = &image->card;
    return 0;
}
