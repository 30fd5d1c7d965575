#include "tests/nbd/scratch.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/memory.h"

static char directory[] = "/var/tmp/fatftl.XXXXXX";
static char tmpfs_file[64];

void scratch_enter(void)
{
    cr_assert_not_null(mkdtemp(directory));
    cr_assert_eq(chdir(directory), 0);
    (void)snprintf(tmpfs_file, sizeof tmpfs_file, "/dev/shm/%s", basename(directory));
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void scratch_leave(void)
{
    (void)unlink(tmpfs_file);
    (void)nftw(directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_tmpfs_file(void)
{
    return tmpfs_file;
}

static void log_message(void *context, enum report_level level, const char *message)
{
    int fd = open("messages.log", O_WRONLY | O_CREAT | O_APPEND, 0600);

    (void)context, (void)level;
    dprintf(fd, "%s\n", message);
    close(fd);
}

const struct report scratch_report = {.emit = log_message};

char *scratch_load(const char *path, size_t *length_bytes)
{
    struct stat status;
    int fd = open(path, O_RDONLY);

    cr_assert(fd >= 0 && fstat(fd, &status) == 0, "%s is missing", path);
    char *bytes = memory_zeroed((size_t)status.st_size + 1, 1);
    cr_assert_eq(read(fd, bytes, (size_t)status.st_size), status.st_size);
    close(fd);
    if (length_bytes)
        *length_bytes = (size_t)status.st_size;
    return bytes;
}

void scratch_patch(const char *path, const void *bytes, size_t length_bytes, uint64_t offset)
{
    int fd = open(path, O_WRONLY | O_CREAT, 0600);

    cr_assert_eq(pwrite(fd, bytes, length_bytes, (off_t)offset), (ssize_t)length_bytes);
    close(fd);
}

void scratch_copy(const char *from, const char *to)
{
    size_t length;
    char *bytes = scratch_load(from, &length);

    scratch_patch(to, bytes, length, 0);
    cr_assert_eq(truncate(to, (off_t)length), 0);
    free(bytes);
}

bool scratch_exists(const char *path)
{
    return access(path, F_OK) == 0;
}

bool scratch_mentions(const char *path, const char *text)
{
    char *content = scratch_load(path, NULL);
    bool found = strstr(content, text);

    free(content);
    return found;
}

unsigned scratch_count(const char *path, const char *text)
{
    char *content = scratch_exists(path) ? scratch_load(path, NULL) : memory_string("");
    unsigned count = 0;

    for (const char *at = content; (at = strstr(at, text)); at += strlen(text))
        count++;
    free(content);
    return count;
}

struct stat scratch_status(const char *path)
{
    struct stat status;

    cr_assert_eq(stat(path, &status), 0, "%s is missing", path);
    return status;
}

void assert_mentions(const char *path, const char *text)
{
    cr_assert(scratch_mentions(path, text), "no \"%s\" in %s:\n%s", text, path,
              scratch_load(path, NULL));
}
