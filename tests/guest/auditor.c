/*
 * Judges an image with the auditor of tests/support, which shares no code with the engine. It finds
 * what fsck.exfat does not, and stands in for mtools, which cannot read exFAT.
 *
 *   auditor IMAGE            fails for any flaw
 *   auditor --running IMAGE  allows those of a card that was pulled from a running server
 *   auditor IMAGE DIR        copies the files that a reader of the specification finds into DIR
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/bytes.h"
#include "tests/support/audit.h"

#define RUNNING_FLAWS                                                                              \
    (FLAW_BIT(FLAW_LOST_CHAIN) | FLAW_BIT(FLAW_SHORT_CHAIN) | FLAW_BIT(FLAW_LONG_CHAIN))

static int read_image(void *context, void *buffer, size_t length_bytes, uint64_t offset)
{
    return pread(*(int *)context, buffer, length_bytes, (off_t)offset) == (ssize_t)length_bytes
               ? 0
               : -EIO;
}

static void copy_file(const struct audit *audit, const struct audit_file *file, const char *path)
{
    static uint8_t block[MIB];
    uint32_t length = audit_readable_bytes(audit, file);
    FILE *copy = fopen(path, "wxe");

    if (!copy)
        err(1, "%s", path);
    for (size_t done = 0, step; done < length; done += step) {
        step = min64(length - done, sizeof block);
        if (audit_read(audit, file, block, step, done) || fwrite(block, 1, step, copy) != step)
            errx(1, "%s: cannot be copied", file->path);
    }
    if (fclose(copy))
        err(1, "%s", path);
}

static void copy_tree(const struct audit *audit, const char *top)
{
    ARRAY_EACH (file, &audit->files) {
        char *path;
        if (file->past_end_mark || !file->path[0])
            continue;
        if (asprintf(&path, "%s%s", top, file->path) < 0)
            abort();
        if (!file->is_directory)
            copy_file(audit, file, path);
        else if (mkdir(path, 0777))
            err(1, "%s", path);
        free(path);
    }
}

int main(int argc, char **argv)
{
    bool is_running = argc == 3 && strcmp(argv[1], "--running") == 0;
    struct audit audit;
    struct stat image;

    if (argc < 2 || argc > 3)
        errx(2, "usage: auditor [--running] IMAGE, or: auditor IMAGE DIR");
    const char *name = argv[1 + is_running];
    int fd = open(name, O_RDONLY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &image))
        err(1, "%s", name);
    struct disk disk = {.read = read_image, .context = &fd, .size_bytes = (uint64_t)image.st_size};
    if (audit_open(&audit, &disk))
        errx(1, "%s: holds no filesystem that a driver would mount", name);
    if (argc == 3 && !is_running)
        copy_tree(&audit, argv[2]);
    else if (audit.flaws & ~(is_running ? RUNNING_FLAWS : 0))
        errx(1, "%s: %s", name, audit.summary);
    audit_free(&audit);
    return 0;
}
