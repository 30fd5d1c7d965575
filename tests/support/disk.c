#include "tests/support/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/bytes.h"

int disk_save(const struct disk *disk, const char *path)
{
    /* Truncating an old file instead would make ext4 write the new one out when it is closed. */
    unlink(path);
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return -errno;
    int error = ftruncate(fd, (off_t)disk->size_bytes) ? -errno : 0;
    uint8_t block[64 * KIB];
    for (uint64_t offset = 0; !error && offset < disk->size_bytes; offset += sizeof block) {
        size_t length = min64(sizeof block, disk->size_bytes - offset);
        error = disk->read(disk->context, block, length, offset);
        if (!error && !bytes_zero(block, length) &&
            pwrite(fd, block, length, (off_t)offset) != (ssize_t)length)
            error = -EIO;
    }
    close(fd);
    return error;
}
