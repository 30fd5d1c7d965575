#include "nvram/volatility.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/vfs.h>
#include <unistd.h>

static bool has_blocks_to_show(const struct file *file)
{
    struct fiemap request = {.fm_length = 1};

    return ioctl(file->fd, FS_IOC_FIEMAP, &request) == 0 || errno != EOPNOTSUPP;
}

/* The kernel drops a clean page when asked, unless that page is the only copy. */
static bool stays_in_memory(const struct file *file)
{
    void *page = mmap(NULL, 1, PROT_READ, MAP_SHARED | MAP_POPULATE, file->fd, 0);
    unsigned char resident = 0;

    if (page == MAP_FAILED)
        return false;
    bool is_known = madvise(page, 1, MADV_DONTNEED) == 0 && fdatasync(file->fd) == 0 &&
                    posix_fadvise(file->fd, 0, 0, POSIX_FADV_DONTNEED) == 0 &&
                    mincore(page, 1, &resident) == 0;
    (void)munmap(page, 1);
    return is_known && (resident & 1);
}

enum volatility volatility_of(const struct file *file)
{
    struct statfs filesystem;
    uint32_t type = fstatfs(file->fd, &filesystem) == 0 ? (uint32_t)filesystem.f_type : 0;

    if (type == TMPFS_MAGIC || type == RAMFS_MAGIC)
        return VOLATILITY_CERTAIN;
    /*
     * An overlay does not say what its upper layer is, and the folder that it names is often out of
     * reach. It passes these two questions down.
     */
    if (type == OVERLAYFS_SUPER_MAGIC && !has_blocks_to_show(file) && stays_in_memory(file))
        return VOLATILITY_LIKELY;
    return VOLATILITY_NONE;
}
