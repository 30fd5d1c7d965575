#include "nvram/nvram.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/file.h"
#include "base/memory.h"
#include "base/size.h"
#include "nvram/mapping.h"

struct mapped_nvram {
    struct nvram nvram;
    struct file file;
    struct mapping mapping;
    struct nvram_options options;
    /*
     * The kernel tells one caller, once, that writeback failed, and then counts the pages as clean.
     * So syncs take turns under this lock, which guards `failure`, and one failure fails all later.
     */
    pthread_mutex_t sync_lock;
    int failure;
};

static void copy_in(struct nvram *nvram, size_t offset, const struct iovec parts[2])
{
    memcpy(nvram->bytes + offset, parts[0].iov_base, parts[0].iov_len);
    if (parts[1].iov_len)
        memcpy(nvram->bytes + offset + parts[0].iov_len, parts[1].iov_base, parts[1].iov_len);
}

void nvram_store(struct nvram *nvram, size_t offset, const struct iovec parts[2])
{
    (nvram->ops->store ? nvram->ops->store : copy_in)(nvram, offset, parts);
}

/*
 * On a disk, a store through the mapping faults after every sync and dirties a whole folio of the
 * page cache, up to 2 MiB. A write reaches the same memory, and dirties only its own blocks.
 */
static void store(struct nvram *nvram, size_t offset, const struct iovec parts[2])
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    if (self->mapping.is_pmem || nvram->is_volatile ||
        pwritev(self->file.fd, parts, 2, (off_t)offset) !=
            (ssize_t)(parts[0].iov_len + parts[1].iov_len))
        copy_in(nvram, offset, parts);
}

static int persist(struct nvram *nvram, size_t offset, size_t length_bytes, const char *barrier)
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    (void)barrier;
    if (self->mapping.is_pmem)
        return mapping_persist(&self->mapping, offset, length_bytes);
    if (nvram->is_volatile)
        return 0;
    pthread_mutex_lock(&self->sync_lock);
    int error = self->failure ? 0 : mapping_persist(&self->mapping, offset, length_bytes);
    if (error)
        self->failure = report_error(&self->file.report, -EIO,
                                     "%s: cannot be flushed: %s; every flush fails from now on, so "
                                     "stop the server and check that disk",
                                     nvram->name, strerror(-error));
    error = self->failure;
    pthread_mutex_unlock(&self->sync_lock);
    return error;
}

/* A store to a hole on a full filesystem would be a SIGBUS. */
static int allocate(const struct file *file, uint64_t size_bytes)
{
    int error = posix_fallocate(file->fd, 0, (off_t)size_bytes);

    return error ? file_failed(file, "be allocated", error) : file_make_durable(file);
}

static int map(struct mapped_nvram *self, uint64_t size_bytes)
{
    if (size_bytes > SSIZE_MAX)
        return file_failed(&self->file, "be mapped", ENOMEM);
    int error =
        mapping_open(&self->mapping, &self->file, (size_t)size_bytes, self->options.read_only);
    self->nvram.bytes = self->mapping.bytes;
    self->nvram.size_bytes = error ? 0 : self->mapping.size_bytes;
    return error;
}

static uint64_t size_to_create(const struct mapped_nvram *self)
{
    return self->options.create_bytes ? self->options.create_bytes : NVRAM_DEFAULT_BYTES;
}

/* Beside a file; a device's folder would not outlive a reboot. Never over an earlier copy. */
static void name_copy(const struct file *file, char *path, size_t path_bytes)
{
    bool beside = S_ISREG(file->found.st_mode);
    unsigned number = 0;
    struct stat taken;

    do
        (void)snprintf(path, path_bytes, "%s%s.saved-%u", beside ? "" : "/var/tmp/",
                       beside ? file->path : basename(file->path), ++number);
    while (lstat(path, &taken) == 0);
}

static int save_copy(const struct mapped_nvram *self)
{
    const struct report *report = &self->file.report;
    char path[PATH_MAX + 32];
    struct file copy;

    name_copy(&self->file, path, sizeof path);
    int error = file_open(&copy, path, FILE_CREATE, report);
    if (error)
        return error;
    error = file_write(&copy, self->nvram.bytes, self->nvram.size_bytes, 0);
    if (!error)
        error = file_make_durable(&copy);
    file_close(&copy, error != 0);
    if (!error)
        report_notice(report, "%s: what it held is kept in %s", self->nvram.name, path);
    return error;
}

/* A file may have been truncated: it gets the size asked for, or the default if it needs one. */
static int restore_size(struct mapped_nvram *self)
{
    if (!S_ISREG(self->file.found.st_mode) ||
        self->nvram.size_bytes >= max64(self->options.create_bytes, NVRAM_MIN_BYTES))
        return 0;
    int error = allocate(&self->file, size_to_create(self));
    if (error)
        return error;
    mapping_close(&self->mapping);
    return map(self, size_to_create(self));
}

static int set_aside(struct nvram *nvram)
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    int error = save_copy(self);
    if (!error)
        error = restore_size(self);
    if (error)
        return error;
    memset(nvram->bytes, 0, nvram->size_bytes);
    return persist(nvram, 0, nvram->size_bytes, "set aside");
}

static void close_nvram(struct nvram *nvram, bool undo)
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    mapping_close(&self->mapping);
    file_close(&self->file, undo);
    pthread_mutex_destroy(&self->sync_lock);
    free(self);
}

static const struct nvram_ops mapped_ops = {
    .store = store,
    .persist = persist,
    .set_aside = set_aside,
    .close = close_nvram,
};

static bool is_in_memory(const struct file *file)
{
    struct statfs filesystem;

    return fstatfs(file->fd, &filesystem) == 0 && ((uint32_t)filesystem.f_type == TMPFS_MAGIC ||
                                                   (uint32_t)filesystem.f_type == RAMFS_MAGIC);
}

static int set_up_file(struct mapped_nvram *self)
{
    const struct stat *found = &self->file.found;
    uint64_t size = (uint64_t)found->st_size;
    int error = 0;

    self->nvram.is_volatile = is_in_memory(&self->file);
    if (!self->options.read_only) {
        size = size ? size : size_to_create(self);
        if (file_was_empty(&self->file) || (uint64_t)found->st_blocks * S_BLKSIZE < size)
            error = allocate(&self->file, size);
    }
    /* The first page is stored to at every flush; read alone, it gets a folio to itself. */
    (void)posix_fadvise(self->file.fd, 0, 1, POSIX_FADV_WILLNEED);
    return error ? error : map(self, size);
}

static int set_up(struct mapped_nvram *self)
{
    if (S_ISREG(self->file.found.st_mode))
        return set_up_file(self);
    uint64_t size =
        S_ISCHR(self->file.found.st_mode) ? file_device_attribute(&self->file, "size") : 0;
    if (!size)
        return report_error(&self->file.report, -EINVAL,
                            "%s: cannot be an NVRAM; give a regular file or a DAX device",
                            self->nvram.name);
    return map(self, size);
}

int nvram_open(struct nvram **nvram, const char *path, const struct nvram_options *options)
{
    struct file file;

    if (options->create_bytes && options->create_bytes < NVRAM_MIN_BYTES)
        return report_error(&options->report, -EINVAL,
                            "%s: %s is too small for an NVRAM; give a size of %s or more", path,
                            size_format(options->create_bytes).text,
                            size_format(NVRAM_MIN_BYTES).text);
    int error =
        file_open(&file, path, options->read_only ? FILE_READ : FILE_CREATE, &options->report);
    if (error)
        return error;

    struct mapped_nvram *self = memory_zeroed(1, sizeof *self);
    self->nvram = (struct nvram){.ops = &mapped_ops, .name = file.path};
    self->file = file;
    self->options = *options;
    pthread_mutex_init(&self->sync_lock, NULL);
    error = set_up(self);
    if (error) {
        close_nvram(&self->nvram, true);
        return error;
    }
    *nvram = &self->nvram;
    return 0;
}
