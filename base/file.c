#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"

/* A server that was just killed keeps its locks until the kernel has finished with it. */
#define BUSY_TRIES 100
#define BUSY_PAUSE_US 10000

static int open_or_create(struct file *file, enum file_access access)
{
    int flags = O_CLOEXEC | O_NOCTTY | (access == FILE_READ ? O_RDONLY : O_RDWR);
    struct stat found;

    if (file->is_private)
        flags |= O_NOFOLLOW;
    if ((file->is_private ? lstat : stat)(file->path, &found) == 0) {
        /* O_EXCL refuses a disk that is mounted; O_NONBLOCK keeps a FIFO from hanging. */
        flags |= S_ISBLK(found.st_mode) ? O_EXCL : O_NONBLOCK;
    } else if (errno == ENOENT && access == FILE_CREATE) {
        flags |= O_CREAT | O_EXCL;
    }
    file->fd = open(file->path, flags, file->is_private ? 0600 : 0666);
    if (file->fd < 0)
        return -errno;
    file->created = flags & O_CREAT;
    return 0;
}

static int lock(int fd, enum file_access access)
{
    /* QEMU announces itself with byte-range locks, which flock does not see. */
    struct flock range = {.l_type = F_WRLCK};

    if (access != FILE_READ && fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK)
        return -EBUSY;
    if (flock(fd, (access == FILE_READ ? LOCK_SH : LOCK_EX) | LOCK_NB) == 0)
        return 0;
    return errno == EWOULDBLOCK ? -EBUSY : -errno;
}

/* Null, or why someone else may have made the file, or may read or change it. */
static const char *why_not_private(const struct stat *found)
{
    if (S_ISLNK(found->st_mode) || (S_ISREG(found->st_mode) && found->st_nlink > 1))
        return "is a link";
    if (!S_ISREG(found->st_mode))
        return "is not a regular file";
    if (found->st_uid != geteuid())
        return "belongs to another user";
    return found->st_mode & (S_IRWXG | S_IRWXO) ? "is open to other users" : NULL;
}

static int check_private(struct file *file)
{
    struct stat found;

    if (fstat(file->fd, &found) < 0)
        return -errno;
    if (why_not_private(&found))
        return -EPERM;
    if (found.st_nlink > 0)
        return 0;
    /* The process that we waited for has removed it. */
    close(file->fd);
    file->fd = -1;
    file->created = false;
    return -EBUSY;
}

static int try_open(struct file *file, enum file_access access)
{
    int error = file->fd < 0 ? open_or_create(file, access) : 0;

    if (!error)
        error = lock(file->fd, access);
    if (!error && file->is_private)
        error = check_private(file);
    if (!error && fstat(file->fd, &file->found) < 0)
        error = -errno;
    return error;
}

static int open_locked(struct file *file, const char *path, enum file_access access,
                       bool is_private, const struct report *report)
{
    struct stat found;

    *file = (struct file){
        .fd = -1, .path = memory_string(path), .is_private = is_private, .report = *report};
    int error = try_open(file, access);
    for (int tries = 1; error == -EBUSY && tries < BUSY_TRIES; tries++) {
        usleep(BUSY_PAUSE_US);
        error = try_open(file, access);
    }
    if (!error)
        return 0;
    /* Whoever holds the lock of a file that we created now owns it. */
    file_close(file, error != -EBUSY);
    if (error == -ENOENT && access != FILE_CREATE)
        return error;
    if (is_private && lstat(path, &found) == 0 && why_not_private(&found))
        return report_error(report, -EPERM,
                            "%s: %s, so it cannot be trusted; see what it is, and move it away",
                            path, why_not_private(&found));
    if (error == -EBUSY)
        return report_error(report, error,
                            "%s: is in use by another process, or was named twice; stop or "
                            "unmount what uses it",
                            path);
    return report_error(report, error,
                        "%s: cannot be opened: %s; check the path and its permissions", path,
                        strerror(-error));
}

int file_open(struct file *file, const char *path, enum file_access access,
              const struct report *report)
{
    return open_locked(file, path, access, false, report);
}

int file_open_private(struct file *file, const char *path, enum file_access access,
                      const struct report *report)
{
    return open_locked(file, path, access, true, report);
}

bool file_was_empty(const struct file *file)
{
    return S_ISREG(file->found.st_mode) && file->found.st_size == 0;
}

void file_close(struct file *file, bool undo)
{
    if (undo && file->created) {
        if (unlink(file->path) < 0)
            file_failed(file, "be removed", errno);
    } else if (undo && file_was_empty(file) && lseek(file->fd, 0, SEEK_END) > 0) {
        if (ftruncate(file->fd, 0) < 0)
            file_failed(file, "be emptied", errno);
    }
    if (file->fd >= 0)
        close(file->fd);
    free(file->path);
}

bool file_error_is_full(int error)
{
    return error == ENOSPC || error == EDQUOT || error == EFBIG;
}

int file_failed(const struct file *file, const char *action, int error)
{
    bool full = file_error_is_full(error);

    return report_error(&file->report, full ? -ENOSPC : -EIO, "%s: cannot %s: %s%s", file->path,
                        action, strerror(error), full ? "; make room on its filesystem" : "");
}

int file_make_durable(const struct file *file)
{
    char *path = memory_string(file->path);
    int directory = open(dirname(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int error = 0;

    if (directory < 0 || fsync(file->fd) < 0 || fsync(directory) < 0)
        error = file_failed(file, "be made durable", errno);
    if (directory >= 0)
        close(directory);
    free(path);
    return error;
}

int file_try_read(const struct file *file, void *buffer, size_t length_bytes, uint64_t offset)
{
    for (size_t done = 0; done < length_bytes;) {
        ssize_t got =
            pread(file->fd, (char *)buffer + done, length_bytes - done, (off_t)(offset + done));
        if (got > 0)
            done += (size_t)got;
        else if (got == 0)
            return -ENODATA;
        else if (errno != EINTR)
            return -errno;
    }
    return 0;
}

int file_try_write(const struct file *file, const void *buffer, size_t length_bytes,
                   uint64_t offset)
{
    for (size_t done = 0; done < length_bytes;) {
        ssize_t put = pwrite(file->fd, (const char *)buffer + done, length_bytes - done,
                             (off_t)(offset + done));
        if (put > 0)
            done += (size_t)put;
        else if (put == 0 || errno != EINTR)
            return put ? -errno : -ENOSPC;
    }
    return 0;
}

int file_read(const struct file *file, void *buffer, size_t length_bytes, uint64_t offset)
{
    int error = file_try_read(file, buffer, length_bytes, offset);

    if (error == -ENODATA)
        return report_error(&file->report, -EIO, "%s: ends early; it was truncated while in use",
                            file->path);
    return error ? file_failed(file, "be read", -error) : 0;
}

int file_write(const struct file *file, const void *buffer, size_t length_bytes, uint64_t offset)
{
    int error = file_try_write(file, buffer, length_bytes, offset);

    return error ? file_failed(file, "be written", -error) : 0;
}

static uint64_t read_attribute(const struct stat *device, const char *folder, const char *attribute)
{
    char path[128];
    char text[32];

    (void)snprintf(path, sizeof path, "/sys/dev/%s/%u:%u/%s/%s",
                   S_ISBLK(device->st_mode) ? "block" : "char", major(device->st_rdev),
                   minor(device->st_rdev), folder, attribute);
    FILE *stream = fopen(path, "re");
    if (!stream)
        return 0;
    uint64_t value = fgets(text, sizeof text, stream) ? strtoull(text, NULL, 10) : 0;
    (void)fclose(stream);
    return value;
}

uint64_t file_device_attribute(const struct file *file, const char *attribute)
{
    bool is_partition = read_attribute(&file->found, ".", "partition") != 0;

    return read_attribute(&file->found, is_partition ? ".." : ".", attribute);
}

uint64_t file_partition_offset(const struct file *file)
{
    /* sysfs counts in 512 bytes, whatever the device's own sectors are. */
    return read_attribute(&file->found, ".", "start") * SECTOR_BYTES;
}
