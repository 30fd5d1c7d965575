#include "nvram/mapped.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/memory.h"
#include "nvram/mapping.h"
#include "nvram/volatility.h"

/* What is copied at a time. */
#define PIECE_BYTES ((size_t)MIB)

struct mapped_nvram {
    struct nvram nvram;
    struct file file;
    struct mapping mapping;
    struct nvram_options options;
    bool is_on_disk; /* so that the page cache lies between the mapping and the medium */
    /*
     * The kernel tells one caller, once, that writeback failed, and then counts the pages as clean.
     * So syncs take turns under this lock, and one failure fails all later.
     */
    pthread_mutex_t sync_lock;
    bool has_synced;
    atomic_bool has_failed; /* read without the lock */
};

static int fail(struct mapped_nvram *self, const char *action, const char *cause)
{
    if (atomic_exchange(&self->has_failed, true))
        return -EIO;
    return report_error(&self->file.report, -EIO,
                        "%s: cannot be %s: %s; every flush fails from now on, so stop the server "
                        "and check that disk",
                        self->nvram.name, action, cause);
}

static int check(struct nvram *nvram)
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    if (dead_pages_found(self->mapping.dead))
        return fail(self, "read or written in full", "its disk has failed, or it was truncated");
    return self->has_failed ? -EIO : 0;
}

/*
 * On a disk, a store through the mapping faults after every sync and dirties a whole folio of the
 * page cache, up to 2 MiB. A write reaches the same memory, unless a page was replaced, and dirties
 * only its own blocks.
 */
static bool store(struct nvram *nvram, size_t offset, const struct iovec parts[2])
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    return self->is_on_disk &&
           pwritev(self->file.fd, parts, 2, (off_t)offset) ==
               (ssize_t)(parts[0].iov_len + parts[1].iov_len) &&
           !dead_pages_found(self->mapping.dead);
}

/*
 * Recovery reads the NVRAM alone, and by its first persist has done without any page that it found
 * dead. Left so, a bad sector would fail this start and every later one.
 */
static void rewrite_pages_found_dead(struct mapped_nvram *self)
{
    if (dead_pages_found(self->mapping.dead) && !self->has_failed &&
        dead_pages_rewrite(self->mapping.dead))
        report_notice(
            &self->file.report,
            "%s: had pages that could not be read, which are written anew; check that disk",
            self->nvram.name);
}

static void sync_to_disk(struct mapped_nvram *self, size_t offset, size_t length_bytes)
{
    pthread_mutex_lock(&self->sync_lock);
    if (!self->has_synced)
        rewrite_pages_found_dead(self);
    self->has_synced = true;
    int error = self->has_failed ? 0 : mapping_persist(&self->mapping, offset, length_bytes);
    if (error)
        (void)fail(self, "flushed", strerror(-error));
    pthread_mutex_unlock(&self->sync_lock);
}

static int persist(struct nvram *nvram, size_t offset, size_t length_bytes, const char *barrier)
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    (void)barrier;
    if (self->is_on_disk)
        sync_to_disk(self, offset, length_bytes);
    else if (self->mapping.is_pmem)
        (void)mapping_persist(&self->mapping, offset, length_bytes);
    return check(nvram);
}

/* A store to a hole on a full filesystem would fail. */
static int allocate(const struct file *file, uint64_t size_bytes)
{
    int error = posix_fallocate(file->fd, 0, (off_t)size_bytes);

    return error ? file_failed(file, "be allocated", error) : file_make_durable(file);
}

static int map(struct mapped_nvram *self, uint64_t size_bytes)
{
    enum mapping_mode mode = self->options.read_only ? MAPPING_READ : MAPPING_WRITE;

    mapping_close(&self->mapping);
    int error = mapping_open(&self->mapping, &self->file, size_bytes, mode);
    self->nvram.bytes = self->mapping.bytes;
    self->nvram.size_bytes = self->mapping.size_bytes;
    return error;
}

/* Never over an earlier copy. Beside the file, unless its folder would not outlive a reboot. */
static int create_copy(const struct file *file, struct file *copy)
{
    bool beside = S_ISREG(file->found.st_mode) && !file->is_private;
    char path[PATH_MAX + 32];
    unsigned number = 0;
    struct stat taken;

    do
        (void)snprintf(path, sizeof path, "%s%s.saved-%u", beside ? "" : "/var/tmp/",
                       beside ? file->path : basename(file->path), ++number);
    while (lstat(path, &taken) == 0);
    return (beside ? file_open : file_open_private)(copy, path, FILE_CREATE, &file->report);
}

/* Through a buffer: given a dead page, a write would fail where a load gets its replacement. */
static int write_copy(const struct nvram *nvram, const struct file *copy)
{
    uint8_t *piece = memory_resize(NULL, PIECE_BYTES, 1);
    int error = 0;

    for (size_t at = 0; !error && at < nvram->size_bytes; at += PIECE_BYTES) {
        size_t length = (size_t)min64(PIECE_BYTES, nvram->size_bytes - at);
        error = file_write(copy, memcpy(piece, nvram->bytes + at, length), length, at);
    }
    free(piece);
    return error ? error : file_make_durable(copy);
}

static int save_copy(const struct mapped_nvram *self)
{
    struct file copy;

    int error = create_copy(&self->file, &copy);
    if (error)
        return error;
    error = write_copy(&self->nvram, &copy);
    if (!error)
        report_notice(&self->file.report, "%s: what it held is kept in %s", self->nvram.name,
                      copy.path);
    file_close(&copy, error != 0);
    return error;
}

/* A file may have been truncated: it gets the size asked for, or the default if it needs one. */
static int restore_size(struct mapped_nvram *self)
{
    uint64_t size = mapping_blank_bytes(self->nvram.size_bytes, &self->options);

    if (!S_ISREG(self->file.found.st_mode) || size == self->nvram.size_bytes)
        return 0;
    int error = allocate(&self->file, size);
    return error ? error : map(self, size);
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

static void close_mapped(struct nvram *nvram, bool undo)
{
    struct mapped_nvram *self = (struct mapped_nvram *)nvram;

    /* A reader never persists, and has not yet been told why it found zeros. */
    if (dead_pages_found(self->mapping.dead) && !self->has_failed)
        report_notice(&self->file.report, "%s: has pages that cannot be read; check that disk",
                      nvram->name);
    mapping_close(&self->mapping);
    file_close(&self->file, undo);
    pthread_mutex_destroy(&self->sync_lock);
    free(self);
}

static const struct nvram_ops mapped_ops = {
    .store = store,
    .persist = persist,
    .check = check,
    .set_aside = set_aside,
    .close = close_mapped,
};

static int fill_holes(struct mapped_nvram *self, uint64_t *size_bytes)
{
    if (!*size_bytes)
        *size_bytes = mapping_blank_bytes(0, &self->options);
    else if ((uint64_t)self->file.found.st_blocks * S_BLKSIZE >= *size_bytes)
        return 0;
    return allocate(&self->file, *size_bytes);
}

static int set_up(struct mapped_nvram *self)
{
    enum volatility volatility = VOLATILITY_NONE;
    bool is_regular = S_ISREG(self->file.found.st_mode);
    uint64_t size;

    int error = mapping_measure(&self->file, &size);
    if (!error && is_regular && !self->options.read_only)
        error = fill_holes(self, &size);
    if (error)
        return error;
    if (is_regular) {
        volatility = self->file.is_private ? VOLATILITY_CERTAIN : volatility_of(&self->file);
        /* The first page is stored to at every flush; read alone, it gets a folio to itself. */
        (void)posix_fadvise(self->file.fd, 0, 1, POSIX_FADV_WILLNEED);
    }
    error = map(self, size);
    self->nvram.is_volatile = volatility != VOLATILITY_NONE;
    self->is_on_disk = volatility != VOLATILITY_CERTAIN && !self->mapping.is_pmem;
    return error;
}

int mapped_open(struct nvram **nvram, struct file *file, const struct nvram_options *options)
{
    struct mapped_nvram *self = memory_zeroed(1, sizeof *self);

    self->nvram = (struct nvram){.ops = &mapped_ops, .name = file->path};
    self->file = *file;
    self->options = *options;
    pthread_mutex_init(&self->sync_lock, NULL);
    int error = set_up(self);
    if (error) {
        close_mapped(&self->nvram, true);
        return error;
    }
    /* From here on, `undo` removes the one in shared memory whoever made it. */
    self->file.created |= file->is_private && !options->read_only;
    *nvram = &self->nvram;
    return 0;
}
