/* The ways to open an NVRAM that nvram/nvram.h offers. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/file.h"
#include "base/size.h"
#include "nvram/mapped.h"
#include "nvram/nvram.h"
#include "nvram/transient.h"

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
