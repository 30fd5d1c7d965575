#include "config.h"

#include "nvram/mapping.h"

#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>

static int map_plainly(struct mapping *mapping, const struct file *file, int protection)
{
    void *bytes = mmap(NULL, mapping->size_bytes, protection, MAP_SHARED, file->fd, 0);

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
    return map_plainly(mapping, file, PROT_READ | PROT_WRITE);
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

int mapping_open(struct mapping *mapping, const struct file *file, size_t size_bytes,
                 bool read_only)
{
    *mapping = (struct mapping){.size_bytes = size_bytes};
    if (!size_bytes)
        return 0;
    /* libpmem maps only for writing. */
    return read_only ? map_plainly(mapping, file, PROT_READ) : map_writable(mapping, file);
}

void mapping_close(struct mapping *mapping)
{
    if (mapping->bytes)
        (void)unmap(mapping);
    *mapping = (struct mapping){0};
}
