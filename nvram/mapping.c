#include "config.h"

#include "nvram/mapping.h"

#include <errno.h>
#include <limits.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static int map_plainly(struct mapping *mapping, const struct file *file, int protection, int flags)
{
    void *bytes = mmap(NULL, mapping->size_bytes, protection, flags, file->fd, 0);

    if (bytes == MAP_FAILED)
        return file_failed(file, "be mapped", errno);
    mapping->bytes = bytes;
    return 0;
}

#ifdef HAVE_LIBPMEM

#include <libpmem.h>

static int map_writable(struct mapping *mapping, const struct file *file)
{
    int is_pmem;

    /* Never PMEM_FILE_CREATE, which would resize the file. */
    mapping->bytes = pmem_map_file(file->path, 0, 0, 0, &mapping->size_bytes, &is_pmem);
    if (!mapping->bytes)
        return file_failed(file, "be mapped", errno);
    mapping->by_libpmem = true;
    mapping->is_pmem = is_pmem;
    return 0;
}

int mapping_persist(const struct mapping *mapping, size_t offset, size_t length_bytes)
{
    if (!mapping->is_pmem)
        return pmem_msync(mapping->bytes + offset, length_bytes) < 0 ? -errno : 0;
    pmem_persist(mapping->bytes + offset, length_bytes);
    return 0;
}

static int unmap(const struct mapping *mapping)
{
    return (mapping->by_libpmem ? pmem_unmap : munmap)(mapping->bytes, mapping->size_bytes);
}

#else

static int map_writable(struct mapping *mapping, const struct file *file)
{
    if (!S_ISREG(file->found.st_mode))
        return report_error(&file->report, -ENOTSUP,
                            "%s: a DAX device needs libpmem, which this build lacks; give a file",
                            file->path);
    return map_plainly(mapping, file, PROT_READ | PROT_WRITE, MAP_SHARED);
}

int mapping_persist(const struct mapping *mapping, size_t offset, size_t length_bytes)
{
    size_t lead = offset % (size_t)sysconf(_SC_PAGESIZE);

    return msync(mapping->bytes + offset - lead, lead + length_bytes, MS_SYNC) < 0 ? -errno : 0;
}

static int unmap(const struct mapping *mapping)
{
    return munmap(mapping->bytes, mapping->size_bytes);
}

#endif

int mapping_measure(const struct file *file, uint64_t *size_bytes)
{
    *size_bytes = S_ISCHR(file->found.st_mode) ? file_device_attribute(file, "size") : 0;
    if (S_ISREG(file->found.st_mode))
        *size_bytes = (uint64_t)file->found.st_size;
    else if (!*size_bytes)
        return report_error(&file->report, -EINVAL,
                            "%s: cannot be an NVRAM; give a regular file or a DAX device",
                            file->path);
    return 0;
}

uint64_t mapping_blank_bytes(uint64_t found_bytes, const struct nvram_options *options)
{
    if (found_bytes >= options->create_bytes && found_bytes >= NVRAM_MIN_BYTES)
        return found_bytes;
    return options->create_bytes ? options->create_bytes : NVRAM_DEFAULT_BYTES;
}

int mapping_open_blank(struct mapping *mapping, uint64_t size_bytes)
{
    *mapping = (struct mapping){0};
    if (size_bytes > SSIZE_MAX)
        return -ENOMEM;
    void *bytes =
        mmap(NULL, (size_t)size_bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (bytes == MAP_FAILED)
        return -ENOMEM;
    *mapping = (struct mapping){.bytes = bytes, .size_bytes = (size_t)size_bytes};
    return 0;
}

/* A DAX device can only be mapped shared. */
static int replace_with_copy(struct mapping *mapping, const struct file *file)
{
    struct mapping copy;

    int error = mapping_open_blank(&copy, mapping->size_bytes);
    if (error)
        return file_failed(file, "be copied into memory", -error);
    memcpy(copy.bytes, mapping->bytes, copy.size_bytes);
    mapping_close(mapping);
    *mapping = copy;
    return 0;
}

static int map(struct mapping *mapping, const struct file *file, enum mapping_mode mode)
{
    if (mode == MAPPING_WRITE)
        return map_writable(mapping, file);
    if (mode == MAPPING_COPY && S_ISREG(file->found.st_mode))
        return map_plainly(mapping, file, PROT_READ | PROT_WRITE, MAP_PRIVATE);
    /* libpmem maps only for writing. */
    return map_plainly(mapping, file, PROT_READ, MAP_SHARED);
}

int mapping_open(struct mapping *mapping, const struct file *file, uint64_t size_bytes,
                 enum mapping_mode mode)
{
    *mapping = (struct mapping){.size_bytes = (size_t)size_bytes};
    if (!size_bytes)
        return 0;
    int error =
        size_bytes > SSIZE_MAX ? file_failed(file, "be mapped", ENOMEM) : map(mapping, file, mode);
    if (!error)
        mapping->dead = dead_pages_watch(mapping->bytes, mapping->size_bytes, file->fd);
    if (!error && mode == MAPPING_COPY && !S_ISREG(file->found.st_mode))
        error = replace_with_copy(mapping, file);
    if (error)
        mapping_close(mapping);
    return error;
}

void mapping_close(struct mapping *mapping)
{
    dead_pages_unwatch(mapping->dead);
    if (mapping->bytes)
        (void)unmap(mapping);
    *mapping = (struct mapping){0};
}
