#include "nvram/nvram.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/file.h"
#include "base/size.h"
#include "nvram/mapped.h"
#include "nvram/transient.h"

void nvram_store(struct nvram *nvram, size_t offset, const struct iovec parts[2])
{
    if (nvram->ops->store && nvram->ops->store(nvram, offset, parts))
        return;
    memcpy(nvram->bytes + offset, parts[0].iov_base, parts[0].iov_len);
    if (parts[1].iov_len)
        memcpy(nvram->bytes + offset + parts[0].iov_len, parts[1].iov_base, parts[1].iov_len);
}

int nvram_check(struct nvram *nvram)
{
    return nvram->ops->check ? nvram->ops->check(nvram) : 0;
}

static int open_path(struct nvram **nvram, const char *path, bool is_private,
                     const struct nvram_options *options)
{
    enum file_access access =
        options->read_only || options->copy_on_write ? FILE_READ : FILE_CREATE;
    struct file file;

    if (options->create_bytes && options->create_bytes < NVRAM_MIN_BYTES)
        return report_error(&options->report, -EINVAL,
                            "%s: %s is too small for an NVRAM; give a size of %s or more", path,
                            size_format(options->create_bytes).text,
                            size_format(NVRAM_MIN_BYTES).text);
    int error = (is_private ? file_open_private : file_open)(&file, path, access, &options->report);
    if (options->copy_on_write && (!error || error == -ENOENT))
        return transient_open(nvram, path, error ? NULL : &file, options);
    return error ? error : mapped_open(nvram, &file, options);
}

int nvram_open(struct nvram **nvram, const char *path, const struct nvram_options *options)
{
    return open_path(nvram, path, false, options);
}

int nvram_open_shared(struct nvram **nvram, uint64_t card_identity,
                      const struct nvram_options *options)
{
    char path[64];

    (void)snprintf(path, sizeof path, "/dev/shm/fatftl-%u-%016" PRIx64 ".stage", geteuid(),
                   card_identity);
    return open_path(nvram, path, true, options);
}

int nvram_open_memory(struct nvram **nvram, const struct nvram_options *options)
{
    return transient_open(nvram, "the NVRAM in memory", NULL, options);
}
